import type { Extensions } from '../../plugin-sdk/index.ts'
import { idOf, isMemberId, ownerOf } from '../manifest/names.ts'
import { invalidArgument, requireFunction, requirePriority } from '../problems/arguments.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { compareText } from '../resolver/candidate.ts'
import { callListener } from '../runtime/call-listener.ts'
import { type Capability, NO_EFFECT, type Part, type PluginScope } from '../runtime/capability.ts'

interface Contribution {
  readonly point: string
  readonly plugin: PluginScope
  readonly priority: number
  readonly value: unknown
}

/** `ctx.extensions`. */
export class ExtensionsCapability implements Capability {
  readonly #points = new Map<string, Set<Contribution>>()
  /** For each live plugin, what tells it that one of its points has changed. */
  readonly #owners = new Map<string, () => void>()

  /** For the host's own points. */
  valuesOf(point: string): unknown[] {
    return valuesInOrder([...(this.#points.get(point) ?? [])])
  }

  attach(plugin: PluginScope): Part {
    const own = new Set<Contribution>()
    const watchers = new Set<{
      readonly point: string
      readonly listener: (values: never[]) => unknown
      seen: unknown[]
    }>()
    let live = false
    let notifying = false

    // An instance always sees its own contributions, and never those of its other instances.
    const list = (point: string) =>
      valuesInOrder([
        ...[...(this.#points.get(point) ?? [])].filter((other) => other.plugin.id !== plugin.id),
        ...[...own].filter((contribution) => contribution.point === point),
      ])

    const notify = () => {
      if (notifying) return
      notifying = true
      queueMicrotask(() => {
        notifying = false
        for (const watcher of live ? watchers : []) {
          const values = list(watcher.point)
          if (values.length === watcher.seen.length && values.every((value, at) => value === watcher.seen[at])) continue
          watcher.seen = values
          void callListener(plugin, `its watcher of ${watcher.point}`, () => watcher.listener([...values] as never[]))
        }
      })
    }

    const extensions: Extensions = {
      add: (token, value, options) => {
        if (plugin.stopped) return NO_EFFECT
        const priority = requirePriority(options?.priority, 'extensions.add')
        const contribution = { point: pointId(token, 'extensions.add'), plugin, priority, value }
        own.add(contribution)
        if (live) this.#show(contribution)
        return { dispose: () => void (own.delete(contribution) && this.#hide(contribution)) }
      },
      list: (token) => list(ownPointId(plugin, token, 'extensions.list')) as never[],
      watch: (token, listener) => {
        const point = ownPointId(plugin, token, 'extensions.watch')
        const watcher = { point, listener: requireFunction(listener, 'extensions.watch'), seen: list(point) }
        watchers.add(watcher)
        return { dispose: () => void watchers.delete(watcher) }
      },
    }
    return {
      api: { extensions },
      commit: () => {
        live = true
        this.#owners.set(plugin.id, notify)
        for (const contribution of own) this.#show(contribution)
        if (watchers.size > 0) notify()
      },
      withdraw: () => {
        live = false
        this.#owners.delete(plugin.id)
        for (const contribution of own) this.#hide(contribution)
      },
    }
  }

  #show(contribution: Contribution): void {
    const { point } = contribution
    this.#points.set(point, (this.#points.get(point) ?? new Set()).add(contribution))
    this.#owners.get(ownerOf(point))?.()
  }

  #hide(contribution: Contribution): void {
    const { point } = contribution
    this.#points.get(point)?.delete(contribution)
    if (this.#points.get(point)?.size === 0) this.#points.delete(point)
    this.#owners.get(ownerOf(point))?.()
  }
}

function valuesInOrder(contributions: Contribution[]): unknown[] {
  return contributions
    .sort((a, b) => b.priority - a.priority || compareText(a.plugin.id, b.plugin.id))
    .map(({ value }) => value)
}

function pointId(token: unknown, call: string): string {
  const id = idOf(token)
  if (!isMemberId(id)) throw invalidArgument(call, 'an extension point or an id such as "reports.exporters"', id)
  return id
}

function ownPointId(plugin: PluginScope, token: unknown, call: string): string {
  const id = pointId(token, call)
  if (ownerOf(id) === plugin.id) return id
  const hint = `Have ${ownerOf(id)} offer the list through a service.`
  throw new MortiseError('EXTENSION_NOT_OWNED', `only ${ownerOf(id)} may read the extension point ${id}`, hint)
}
