import { type Signal, signal } from '@preact/signals-core'
import { applyPatch } from '../../views/patch.ts'
import { type MemberAddress, type MemberRecord, NODE, type Update } from '../../views/protocol.ts'
import { type CommandMirror, InputMirror, mirrorCommand } from './remote-members.ts'

export interface ModelLink {
  write(input: MemberAddress, value: unknown, seq: number): void
  run(command: MemberAddress, input: unknown): Promise<boolean>
}

type Self = Extract<MemberRecord, { kind: 'self' }>

interface Node {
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

  /** A `fresh` update is the whole state of a new view-model. */
  apply({ changes, gone }: Update, fresh: boolean): void {
    if (fresh) {
      const present = new Set(changes.map(([node]) => node))
      for (const [id, { records }] of this.#nodes) present.has(id) ? records.clear() : this.#nodes.delete(id)
    }
    for (const [id, name, patch] of changes) {
      const node = this.#node(id)
      const record = applyPatch(node.records.get(name), patch) as MemberRecord
      node.records.set(name, record)
      if (node.kinds.get(name) !== record.kind) delete node.model[name]
      node.kinds.set(name, record.kind)
      this.#take(node, { node: id, name }, record, fresh)
    }
    for (const id of gone) this.#nodes.delete(id)
  }

  #take({ model, self }: Node, address: MemberAddress, record: MemberRecord, fresh: boolean): void {
    const { name } = address
    const member = <T>(create: () => T) => {
      if (!Object.hasOwn(model, name)) model[name] = create()
      return model[name] as T
    }
    if (record.kind === 'self') self.value = record
    else if (record.kind === 'nested') model[name] = this.#node(record.node).model
    else if (record.kind === 'state')
      member(() => signal<unknown>()).value = record.nests ? this.#revive(record.value) : record.value
    else if (record.kind === 'command')
      member(() => mirrorCommand(record, (input) => this.#link.run(address, input))).record.value = record
    else
      member(() => new InputMirror(name, (value, seq) => this.#link.write(address, value, seq))).receive(record, fresh)
  }

  #revive(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value
    if (Array.isArray(value)) return value.map((item) => this.#revive(item))
    if (NODE in value) return this.#node(Number(value[NODE])).model
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, this.#revive(inner)]))
  }

  #node(id: number): Node {
    const node = this.#nodes.get(id) ?? {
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
