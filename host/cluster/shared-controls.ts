import { randomUUID } from 'node:crypto'
import { snapshotOf } from '../builds/build.ts'
import type { PluginSide } from '../host-plugins.ts'
import { APPLICATION, type ControlOptions } from '../operations/controls.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown } from '../problems/thrown.ts'
import { zipOfSnapshot } from './build-archive.ts'
import { highest, type NewOrder, type OrderBook } from './order-book.ts'
import type { OrderFollower } from './order-follower.ts'

export interface Sharing {
  readonly own: PluginSide
  readonly book: OrderBook
  readonly follower: OrderFollower
  /** Resolves once the other hosts can see what runs here. */
  report(): Promise<void>
}

export function versionHeld({ supervisor }: PluginSide, id: string): string | undefined {
  return highest([...supervisor.catalog.offersOf(id), supervisor.verdictOn(id)?.build].map((offer) => offer?.version))
}

/** An order, perhaps with the folder of a build that other hosts may lack. */
type Outcome = NewOrder & { readonly snapshot?: string }

/** Gives an order that this host has carried out already. Resolves to the way to wait for the other hosts. */
export async function passOn({ book, follower, report }: Sharing, outcome: Outcome): Promise<() => Promise<void>> {
  const { snapshot, id = randomUUID(), ...order } = outcome
  const give = async () => {
    if (snapshot) await book.store(id, order.plugin, order.actor, await zipOfSnapshot(snapshot))
    return book.give({ ...order, id })
  }
  const { given, everywhere } = await give().catch((cause) => {
    const message = `it was done on this host, but the others could not be told: ${describeThrown(cause)}`
    const hint = 'Do it again when the database is back. GET /api/hosts shows how the hosts differ.'
    throw new MortiseError('CHANGE_NOT_SHARED', message, hint, { cause, statusCode: 503 })
  })
  follower.done(given)
  return async () => void (await Promise.allSettled([everywhere(), report()]))
}

/** The same controls, for every host. A change is tried here first, and one that is refused goes no further. */
export function shareControls(sharing: Sharing): PluginSide['controls'] {
  const { own, follower } = sharing
  const { controls, supervisor } = own
  const everywhere =
    <Options extends ControlOptions>(
      act: (id: string, options?: Options) => Promise<Omit<Outcome, 'plugin' | 'actor'>>,
    ) =>
    async (plugin: string, options?: Options) => {
      // With the database away this fails, before anything has changed.
      await follower.catchUp()
      const others = await follower.inTurn(async () => {
        const ceiling = versionHeld(own, plugin)
        const order = await act(plugin, options)
        return passOn(sharing, { ceiling, ...order, plugin, actor: options?.by ?? APPLICATION })
      })
      await others()
    }
  const plain = (kind: 'enable' | 'disable' | 'reload' | 'force' | 'remove') =>
    everywhere(async (id, options) => {
      await controls[kind](id, options)
      return { kind, hash: supervisor.runtime.current.get(id)?.build.hash }
    })
  return {
    ...controls,
    enable: plain('enable'),
    disable: plain('disable'),
    reload: plain('reload'),
    force: plain('force'),
    remove: plain('remove'),
    rollback: everywhere(async (plugin, options: Parameters<typeof controls.rollback>[1]) => {
      await controls.rollback(plugin, options)
      const build = supervisor.catalog.pinOf(plugin)
      return {
        kind: build ? 'rollback' : 'unpin',
        hash: build?.hash,
        snapshot: build && snapshotOf(build),
        force: options?.force,
      }
    }),
  }
}
