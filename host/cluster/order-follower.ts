import { randomUUID } from 'node:crypto'
import { mkdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import pLimit, { type LimitFunction } from 'p-limit'
import semver from 'semver'
import type { Footing, HostData } from '../host-data.ts'
import type { PluginSide } from '../host-plugins.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'
import { keepBuild } from './build-archive.ts'
import { readClusterFile, writeClusterFile } from './cluster-file.ts'
import { highest, type Order, type OrderBook } from './order-book.ts'

const isSwitch = ({ kind }: Order) => kind === 'enable' || kind === 'disable'
const holdsBuild = ({ kind }: Order) => kind === 'upload' || kind === 'remove'

/** Carries out on this host, once each and through its own controls, the orders given on any host. */
export class OrderFollower {
  /** Orders are given and carried out one at a time. */
  readonly inTurn: LimitFunction = pLimit(1)
  readonly #book: OrderBook
  readonly #host: Footing & HostData
  readonly #own: PluginSide
  readonly #database: string
  #obeyed: Set<string>
  /** Tried again when the host restarts, or the order is given again. */
  readonly #refused = new Set<string>()
  readonly #inForce = new Set<string>()
  #orders: readonly Order[] = []
  #late = true

  constructor(book: OrderBook, host: Footing & HostData, own: PluginSide, database: string) {
    this.#book = book
    this.#host = host
    this.#own = own
    this.#database = database
    this.#obeyed = new Set(readClusterFile(host.dataPath)?.obeyed)
    own.supervisor.watch(() => this.inTurn.activeCount === 0 && this.#forgetOverruled())
  }

  get caughtUp(): boolean {
    return !this.#late
  }

  /** Whether this host has just started, and has yet to do something to the plugin. */
  owes(plugin: string): boolean {
    return this.#late && this.#due().some((order) => order.plugin === plugin)
  }

  /** Call it before any plugin starts, so that one that was disabled meanwhile never does. */
  async prepare(): Promise<void> {
    this.#orders = await this.#book.list()
    for (const order of this.#orders) {
      if (isSwitch(order)) this.#setDisabled(order)
      if (order.kind === 'reload') this.#obeyed.add(order.id)
    }
    this.#save()
  }

  catchUp(): Promise<void> {
    return this.inTurn(async () => {
      const orders = await this.#book.list()
      this.#orders = orders
      const outstanding = new Set([...orders.filter(isSwitch), ...this.#due()])
      let todo = orders.filter((order) => outstanding.has(order))
      // One upload may be held until another, given later, is in place.
      for (let before = Infinity; todo.length > 0 && todo.length < before; ) {
        const left: Order[] = []
        for (const order of todo) if (!(await this.#attempt(order))) left.push(order)
        before = todo.length
        todo = left
      }
      for (const { id, at } of todo) this.#refused.add(`${id} ${at}`)
      this.#late = false
      this.#forgetOverruled()
    })
  }

  /** Notes an order that this host has carried out. */
  done(order: Order): void {
    this.#orders = [...this.#orders.filter(({ id }) => id !== order.id), order]
    this.#obeyed.add(order.id)
    this.#save()
  }

  async withZip<T>(id: string, work: (file: string) => Promise<T>): Promise<T> {
    const folder = join(this.#host.dataPath, 'uploads')
    const file = join(folder, `${randomUUID()}.zip`)
    try {
      await mkdir(folder, { recursive: true })
      await this.#book.fetch(id, file)
      return await work(file)
    } finally {
      await rm(file, { force: true })
    }
  }

  #due(): Order[] {
    // An upload that is still on trial has not yet deleted what it replaces.
    const builds = new Map(this.#orders.filter(holdsBuild).map((order) => [order.plugin, order.at]))
    return this.#orders.filter(
      (order) =>
        !isSwitch(order) &&
        order.at >= (builds.get(order.plugin) ?? '') &&
        !this.#obeyed.has(order.id) &&
        !this.#refused.has(`${order.id} ${order.at}`),
    )
  }

  async #attempt(order: Order): Promise<boolean> {
    if (!this.#own.supervisor.ready)
      throw new MortiseError('HOST_NOT_READY', 'the host is starting or stopping', 'Try again shortly.', {
        statusCode: 503,
      })
    try {
      await this.#carryOut(order)
    } catch (thrown) {
      // These are tried again at the next beat.
      if (!this.#own.supervisor.ready || /^DATABASE_/.test(String(codeOf(thrown)))) throw thrown
      const { kind, plugin, actor } = order
      this.#host.log.error(
        { plugin },
        `this host refused the ${kind} of ${plugin} by ${actor}: ${describeThrown(thrown)}`,
      )
      return false
    }
    if (!isSwitch(order)) this.done(order)
    return true
  }

  async #carryOut(order: Order): Promise<void> {
    const { supervisor, controls, uploads } = this.#own
    const { catalog } = supervisor
    const { plugin, kind, hash, ceiling, force } = order
    const by = `(for ${order.actor})`
    const { ledger } = this.#host.data
    if (kind === 'enable' || kind === 'disable') {
      if ((ledger.plugins.get(plugin)?.disabled ?? false) === (kind === 'disable')) return
      return supervisor.verdictOn(plugin) ? controls[kind](plugin, { by }) : this.#setDisabled(order)
    }
    await supervisor.rescan()
    const offers = catalog.offersOf(plugin)
    const held = highest(offers.map(({ version }) => version))
    if (this.#late && held && ceiling && semver.gt(held, ceiling)) return
    if (kind === 'upload') {
      // Hosts may share one plugins folder.
      if (offers.length !== 1 || offers[0]?.hash !== hash || catalog.pinOf(plugin))
        await this.withZip(order.id, (zip) => uploads.put(plugin, zip, by))
      return
    }
    if (!supervisor.verdictOn(plugin)) return kind === 'remove' ? ledger.forget(plugin) : undefined
    if (kind === 'remove') return controls.remove(plugin, { by })

    const disabled = ledger.plugins.get(plugin)?.disabled
    if (kind === 'reload' || kind === 'force') {
      const meant = kind === 'reload' || offers.some((offer) => offer.hash === hash)
      return meant && !disabled ? controls[kind](plugin, { by }) : undefined
    }
    const kept = kind === 'unpin' || controls.builds(plugin).some((build) => build.hash === hash)
    const to = kept ? hash : await this.withZip(order.id, (zip) => keepBuild(zip, plugin, this.#host.data, supervisor))
    if (!disabled) return controls.rollback(plugin, { to, undo: kind === 'unpin', force, by })
    catalog.pin(plugin, to === undefined ? undefined : await catalog.open(plugin, to))
    await supervisor.settled()
  }

  #setDisabled({ plugin, kind }: Order): void {
    this.#host.data.ledger.update(plugin, { disabled: kind === 'disable' || undefined })
  }

  /** An order ends when someone changes the plugins folder by hand, or a new host would bring back what they undid. */
  #forgetOverruled(): void {
    const { catalog, ready } = this.#own.supervisor
    if (!ready) return
    for (const { id, plugin, kind, hash } of this.#orders) {
      const holds =
        kind === 'upload'
          ? catalog.offersOf(plugin).some((offer) => offer.hash === hash)
          : kind === 'remove'
            ? catalog.offersOf(plugin).length === 0
            : kind === 'rollback' && catalog.pinOf(plugin) !== undefined
      if (holds) this.#inForce.add(id)
      else if (this.#inForce.delete(id)) this.#book.forget(id).catch(() => this.#inForce.add(id))
    }
  }

  #save(): void {
    const standing = new Set(this.#orders.map(({ id }) => id))
    this.#obeyed = new Set([...this.#obeyed].filter((id) => standing.has(id)))
    for (const id of this.#inForce) if (!standing.has(id)) this.#inForce.delete(id)
    writeClusterFile(this.#host.dataPath, { database: this.#database, obeyed: [...this.#obeyed] })
  }
}
