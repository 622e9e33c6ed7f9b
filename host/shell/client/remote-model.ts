import { type Signal, signal } from '@preact/signals-core'
import { applyPatch } from '../../views/patch.ts'
import { type MemberAddress, type MemberRecord, NODE, SELF, type Update } from '../../views/protocol.ts'
import { type CommandMirror, InputMirror, mirrorCommand } from './remote-members.ts'

export interface ModelLink {
  write(input: MemberAddress, value: unknown, seq: number): void
  run(command: MemberAddress, input: unknown): Promise<boolean>
}

type Self = Extract<MemberRecord, { kind: 'self' }>

const GONE = -1

interface Node {
  /** Its number in the host's present view-model. */
  id: number
  readonly model: Record<string, unknown>
  readonly self: Signal<Self>
  readonly records: Map<string, MemberRecord>
  readonly kinds: Map<string, MemberRecord['kind']>
}

/** The browser's copy of a view-model and those nested in it. It outlasts any one view-model in the host. */
export class RemoteModel {
  readonly #link: ModelLink
  readonly #nodes = new Map<number, Node>()
  readonly #byModel = new WeakMap<object, Node>()

  constructor(link: ModelLink) {
    this.#link = link
  }

  get root(): Record<string, unknown> {
    return this.#node(0).model
  }

  selfOf(model: object): Self | undefined {
    return this.#byModel.get(model)?.self.value
  }

  /** The root's commands that have a title. */
  get actions(): CommandMirror[] {
    const { model, records } = this.#node(0)
    const commands = [...records].flatMap(([name, { kind }]) =>
      kind === 'command' ? [model[name] as CommandMirror] : [],
    )
    return commands.filter(({ record }) => record.value.title)
  }

  get hasUnsentInput(): boolean {
    const isUnsent = (member: unknown) => member instanceof InputMirror && member.unsent
    return [...this.#nodes.values()].some(({ model }) => Object.values(model).some(isUnsent))
  }

  /** A `fresh` update is the whole state of a new view-model. */
  apply({ changes, gone }: Update, fresh: boolean): void {
    if (fresh) this.#renumber(changes)
    for (const [id, name, patch] of changes) {
      const node = this.#node(id)
      const record = applyPatch(node.records.get(name), patch) as MemberRecord
      node.records.set(name, record)
      if (node.kinds.get(name) !== record.kind) delete node.model[name]
      node.kinds.set(name, record.kind)
      this.#take(node, name, record, fresh)
    }
    for (const id of gone) {
      this.#node(id).id = GONE
      this.#nodes.delete(id)
    }
  }

  /** Gives each node its successor's number, so that what was typed into one row never turns up in another. */
  #renumber(changes: Update['changes']): void {
    const earlier = new Map<string | undefined, Node[]>()
    for (const node of [...this.#nodes.values()].sort((a, b) => b.id - a.id)) {
      const { identity } = node.self.peek()
      const alike = earlier.get(identity) ?? []
      earlier.set(identity, alike)
      alike.push(node)
      node.id = GONE
      node.records.clear()
    }
    this.#nodes.clear()
    for (const [id, , patch] of changes.filter(([, name]) => name === SELF).sort(([a], [b]) => a - b)) {
      const node = earlier.get((applyPatch(undefined, patch) as Self).identity)?.pop()
      if (node) this.#nodes.set(id, Object.assign(node, { id }))
    }
  }

  #take(node: Node, name: string, record: MemberRecord, fresh: boolean): void {
    const { model, self } = node
    const address = (): MemberAddress => ({ node: node.id, name })
    const member = <T>(create: () => T) => {
      if (!Object.hasOwn(model, name)) model[name] = create()
      return model[name] as T
    }
    if (record.kind === 'self') self.value = record
    else if (record.kind === 'nested') model[name] = this.#node(record.node).model
    else if (record.kind === 'state')
      member(() => signal<unknown>()).value = record.nests ? this.#revive(record.value) : record.value
    else if (record.kind === 'command')
      member(() => mirrorCommand(record, (input) => this.#link.run(address(), input))).record.value = record
    else
      member(() => new InputMirror(name, (value, seq) => this.#link.write(address(), value, seq))).receive(
        record,
        fresh,
      )
  }

  #revive(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value
    if (Array.isArray(value)) return value.map((item) => this.#revive(item))
    if (NODE in value) return this.#node(Number(value[NODE])).model
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, this.#revive(inner)]))
  }

  #node(id: number): Node {
    const node = this.#nodes.get(id) ?? {
      id,
      model: {},
      self: signal<Self>({ kind: 'self' }),
      records: new Map(),
      kinds: new Map(),
    }
    this.#nodes.set(id, node)
    this.#byModel.set(node.model, node)
    return node
  }
}
