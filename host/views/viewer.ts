import type { Visitor } from '../../plugin-sdk/index.ts'
import type { BoundInput } from '../../plugin-sdk/input.ts'
import { refusalFor } from '../accounts/access.ts'
import { parseValue } from '../events/payload-check.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { type Channel, type Opening, shownError, viewClosed } from './channel.ts'
import type { Member } from './members.ts'
import type { ModelTree, TreeWatcher } from './model-tree.ts'
import { diff, type Patch } from './patch.ts'
import type { MemberAddress, MemberRecord } from './protocol.ts'
import type { Visit } from './visitor.ts'

export interface ViewerTerms extends Pick<Opening, 'tab' | 'emit'>, Pick<Visit, 'targetOf'> {
  /** The permission of the view. */
  readonly access: string | undefined
  /** Gives the view-model, with this viewer among its watchers. */
  join(viewer: Viewer, visit: Visit): Promise<ModelTree>
  leave(viewer: Viewer, tree: ModelTree | undefined): void
  report(thrown: unknown): void
}

/** One open view: it sends its browser what has changed, and lets through only what the view-model declares. */
export class Viewer implements Channel, TreeWatcher {
  readonly #terms: ViewerTerms
  readonly #abort = new AbortController()
  readonly #visit: Visit
  readonly #sent = new WeakMap<Member, MemberRecord>()
  readonly #written = new WeakMap<Member, { readonly seq: number; readonly value: unknown }>()
  readonly #dirty = new Set<Member>()
  readonly #gone: number[] = []
  #tree: ModelTree | undefined
  #ready = false
  #flushing: NodeJS.Immediate | undefined
  /** Checks may be async, and a command must see the writes that came before it. */
  #queue: Promise<unknown>
  /** Each input's latest write since a command was last queued. An earlier one need not be checked. */
  #lastWrites = new Map<string, number>()

  constructor(terms: ViewerTerms) {
    this.#terms = terms
    this.#visit = { tab: terms.tab, signal: this.#abort.signal, targetOf: terms.targetOf }
    this.#queue = this.#open().catch((thrown) => this.#fail(thrown))
  }

  get #closed(): boolean {
    return this.#abort.signal.aborted
  }

  write(address: MemberAddress, value: unknown, seq: number): void {
    const key = `${address.node} ${address.name}`
    const writes = this.#lastWrites.set(key, seq)
    const write = async () => {
      if (writes.get(key) !== seq) return
      writes.delete(key)
      const member = this.#find(address)
      if (member?.kind !== 'input' || refusalFor(this.#terms.tab.user, this.#terms.access)) return
      await member.input.write(value)
      this.#written.set(member, { seq, value })
      this.changed(member)
    }
    this.#queue = this.#queue.then(write).catch((thrown) => this.#fail(thrown))
  }

  async run(address: MemberAddress, given: unknown): Promise<void> {
    this.#lastWrites = new Map()
    const starting = this.#queue.then(() => this.#start(address, given))
    this.#queue = starting.catch(() => {})
    try {
      await (await starting).running
    } finally {
      // The browser has the state that a command left before it hears that the command has ended.
      this.#flush()
    }
  }

  hear(event: EventEnvelope): void {
    this.#queue = this.#queue.then(() => this.#closed || this.#tree?.hear(event))
  }

  refresh(): void {
    for (const member of this.#members()) if (member.kind === 'command') this.changed(member)
  }

  close(): void {
    if (this.#closed) return
    this.#abort.abort()
    clearImmediate(this.#flushing)
    this.#terms.leave(this, this.#tree)
  }

  changed(member: Member): void {
    this.#dirty.add(member)
    this.#flushing ??= setImmediate(() => this.#flush())
  }

  removed(node: number): void {
    this.#gone.push(node)
    this.#flushing ??= setImmediate(() => this.#flush())
  }

  closed(result: unknown): void {
    this.#terms.emit({ type: 'closed', result })
  }

  async #open(): Promise<void> {
    const tree = await this.#terms.join(this, this.#visit)
    if (this.#closed) return this.#terms.leave(this, tree)
    this.#tree = tree
    await tree.loaded
    if (tree.ending) return this.closed(tree.ending.result)
    this.#ready = true
    for (const member of this.#members()) this.#dirty.add(member)
    this.#flush()
  }

  async #start(address: MemberAddress, given: unknown): Promise<{ running: Promise<unknown> }> {
    const member = this.#find(address)
    const tree = this.#tree
    if (this.#closed || !tree) throw viewClosed()
    if (member?.kind !== 'command')
      throw new MortiseError('COMMAND_UNKNOWN', `this view has no command "${address.name}"`, 'Open the view again.')
    const { command } = member
    const permit = () => {
      const refusal =
        refusalFor(this.#terms.tab.user, this.#terms.access) ?? refusalFor(this.#terms.tab.user, command.access)
      if (refusal) throw refusal
    }
    permit()
    const input = command.input && (await parseValue(command.input, given, `the input of "${address.name}"`))
    const fields = (command.validates ?? []) as readonly BoundInput[]
    for (const field of fields) await field.write(field.shown.peek().value)
    if (fields.some(({ error }) => error))
      throw new MortiseError('INPUT_INVALID', 'a field is not valid', 'Correct it.')
    if (this.#closed) throw viewClosed()
    permit()
    if (command.can && !command.can()) throw new MortiseError('COMMAND_DISABLED', 'that cannot be done now', '')

    const count = (by: number) => {
      member.running += by
      tree.changed(member)
    }
    count(1)
    const run = async (visitor: Visitor) => {
      await command.run(input, visitor)
      if (this.#closed) this.#sendLastState(tree)
    }
    return { running: tree.actFor(this.#visit, address.name, run).finally(() => count(-1)) }
  }

  /** A command has outlasted its instance. A form that it has emptied or closed must not look unsent. */
  #sendLastState({ ending }: ModelTree): void {
    for (const member of this.#members()) this.#dirty.add(member)
    if (ending) this.closed(ending.result)
    else this.#sendChanges()
  }

  #find({ node, name }: MemberAddress): Member | undefined {
    return this.#closed ? undefined : this.#tree?.nodes.get(node)?.get(name)
  }

  #members(): Member[] {
    return [...(this.#tree?.nodes.values() ?? [])].flatMap((members) => [...members.values()])
  }

  #flush(): void {
    clearImmediate(this.#flushing)
    this.#flushing = undefined
    if (this.#ready && !this.#closed) this.#sendChanges()
  }

  #sendChanges(): void {
    try {
      const changes: [number, string, Patch][] = []
      for (const member of this.#dirty) {
        if (!this.#tree?.nodes.has(member.node)) continue
        const record = this.#recordOf(member)
        const patch = diff(this.#sent.get(member), record)
        this.#sent.set(member, record)
        if (patch) changes.push([member.node, member.name, patch])
      }
      this.#dirty.clear()
      if (changes.length + this.#gone.length > 0)
        this.#terms.emit({ type: 'update', changes, gone: this.#gone.splice(0) })
    } catch (thrown) {
      this.#fail(thrown)
    }
  }

  #recordOf(member: Member): MemberRecord {
    if (member.kind === 'fixed') return member.record
    if (member.kind === 'state') return (this.#tree as ModelTree).snapshot(member)
    if (member.kind === 'command') {
      const { enabled, access, title } = member.command
      const allowed = !refusalFor(this.#terms.tab.user, access)
      return {
        kind: 'command',
        enabled: allowed && (enabled?.peek() ?? true),
        busy: member.running > 0,
        ...(allowed && title && { title }),
      }
    }
    const { value, error } = member.input.shown.peek()
    const written = this.#written.get(member)
    const own = written !== undefined && written.value === value
    // Once the view-model has set another, going back to what was typed is news again.
    if (written && !own) this.#written.set(member, { seq: written.seq, value: written })
    return JSON.parse(
      JSON.stringify({ kind: 'input', seen: written?.seq ?? 0, value: own ? undefined : (value ?? null), error }),
    )
  }

  #fail(thrown: unknown): void {
    if (this.#closed) return
    this.close()
    this.#terms.emit({ type: 'failed', error: shownError(thrown) })
    if (!(thrown instanceof MortiseError && thrown.statusCode)) this.#terms.report(thrown)
  }
}
