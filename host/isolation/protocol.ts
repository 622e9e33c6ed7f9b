import type { StandardSchemaV1 } from '@standard-schema/spec'
import type { QueryResult } from 'kysely'
import type { EventDefinition, Lifetime, Notice, Question } from '../../plugin-sdk/index.ts'
import type { Build } from '../builds/build.ts'
import type { Interest } from '../events/relay.ts'
import type { EventEnvelope, RequestEnvelope } from '../messages/envelopes.ts'
import type { SentError } from '../messages/errors.ts'
import type { Peer } from '../messages/peer.ts'
import type { Problem } from '../problems/problem.ts'
import type { Timing } from '../runtime/timing.ts'
import type { DatabaseKind } from '../storage/dialects.ts'
import type { Statement } from '../storage/store.ts'
import type { MemberAddress, ViewMessage, ViewTarget } from '../views/protocol.ts'
import type { Entry } from '../views/shelf.ts'

/** The child's file descriptors, after the standard three. */
export const FD = { messages: 3, questions: 4, lastWords: 5 } as const

/** On a request to the child's socket, this says who made it. */
export const ORIGIN_HEADER = 'x-mortise-origin'

export interface Origin {
  readonly identity: UserRecord | string | undefined
  readonly address: string | undefined
  readonly encrypted: boolean | undefined
}

/** What one session or token may do, as of `revision`. */
export interface UserRecord {
  readonly key: number
  readonly revision: number
  readonly id: string
  readonly name: string
  readonly active: boolean
  readonly permissions: readonly string[] | 'all'
}

export interface Terms {
  readonly build: Build
  readonly timing: Timing
  readonly socket: string
  readonly logLevel: string
  readonly database: DatabaseKind
  readonly checkPayloads: boolean
  readonly trustProxy: boolean
  /** The application's services, which win over the plugin's own. */
  readonly given: readonly string[]
}

/** One instance of a service, in a numbered scope. Scope 0 is the plugin's own. */
export interface ServiceAddress {
  readonly id: string
  readonly instance: number
  readonly scope: number
  readonly user: UserRecord | undefined
}

/** Both ends answer these. */
export interface ServiceCalls {
  /** Without a method, calls the service itself. */
  callService(service: ServiceAddress, method: string | undefined, args: unknown[]): unknown
  listMethods(service: ServiceAddress): string[]
  dropInstance(service: ServiceAddress): void
  dropScope(scope: number): void
}

export type SentFailures = readonly { readonly plugin: string; readonly error: SentError }[]
export type EntryTerms = Pick<Entry, 'kind' | 'summary' | 'access'>

/** What the child answers. The first three are its start, step by step, and each may give the problem that ended it. */
export interface ChildCalls extends ServiceCalls {
  prepare(terms: Terms): Problem | undefined
  load(): Problem | { migrations: string[]; settings: unknown }
  activate(settings: object): Problem | undefined
  migrate(name: string): void
  ping(): void
  /** Resolves when its work has drained. */
  withdraw(): void
  dispose(): void

  usersChanged(users: UserRecord[]): void
  settingsChanged(values: object): void
  extensionsChanged(key: number): void

  /** Gives null if the subscription did not take the event. */
  deliver(key: number, event: EventEnvelope, delivery: number): SentFailures | null
  answer(request: RequestEnvelope): unknown
  validate(type: string, payload: unknown): StandardSchemaV1.Result<unknown>

  openView(channel: number, key: number, user: UserRecord, params: unknown): void
  writeInput(channel: number, input: MemberAddress, value: unknown, seq: number): void
  runCommand(channel: number, command: MemberAddress, input: unknown): void
  hear(channel: number, event: EventEnvelope): void
  closeView(channel: number): void
  runMenu(channel: number, key: number, user: UserRecord): void
}

/** What the host answers. A `key` is the child's number for a registration, which `unregister` ends. */
export interface HostCalls extends ServiceCalls {
  log(line: string): void
  report(problem: Problem): void
  fault(error: SentError): void
  unregister(key: number): void

  provide(key: number, id: string, lifetime: Lifetime): void
  listen(key: number, interest: Omit<Interest, 'deliver'>): void
  offer(key: number, type: string): void
  shelve(key: number, entry: EntryTerms): void
  watchExtensions(key: number, point: string): void

  learn(definition: Omit<EventDefinition, 'schema' | 'readers'>, hasSchema: boolean): void
  /** `heard` says that the plugin's own handlers have had it. */
  publish(event: EventEnvelope, heard: boolean, awaited: boolean, during: number | undefined): SentFailures
  request(request: RequestEnvelope): unknown

  /** Transaction 0 is the database itself. */
  query(transaction: number, statement: Statement): QueryResult<unknown>
  begin(within: number): number
  end(transaction: number, how: 'commit' | 'rollback'): void

  emit(channel: number, message: ViewMessage): void
  show(channel: number, target: ViewTarget): unknown
  confirm(channel: number, question: Question): boolean
  notify(channel: number, notice: Notice): void
  navigate(channel: number, target: ViewTarget): void
  broadcast(channel: number, event: EventEnvelope): void
  /** From a menu command to the open view. */
  send(channel: number, event: EventEnvelope): void
}

/** What the child asks and waits for, since the plugin's call is synchronous. The host never waits for the child. */
export interface Questions {
  /** Throws as `services.get` would. */
  lifetimeOf(id: string, required: boolean): Lifetime | undefined
  isHeard(type: string): boolean
  contribute(key: number, point: unknown, value: unknown, options: { priority?: number } | undefined): void
  withdrawContribution(key: number): void
  contributions(point: unknown): readonly unknown[]
}

export type ToChild = Peer<ChildCalls, HostCalls>
export type ToHost = Peer<HostCalls, ChildCalls>
