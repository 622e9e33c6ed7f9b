import { setImmediate } from 'node:timers/promises'
import type { Migration } from '../../plugin-sdk/index.ts'
import { kyselyOn } from './kysely-on.ts'
import type { Executor, Store } from './store.ts'

/** Runs one `up`, and fails it if it has left part of its work undone. */
export async function runMigration(
  migration: Migration | undefined,
  store: Pick<Store, 'dialect'>,
  executor: Executor,
): Promise<void> {
  const running = new Set<Promise<unknown>>()
  let [returned, late] = [false, false]
  // What was not awaited never settles: nobody would catch its failure, and what follows it must not run.
  const watch = <T>(begin: () => Promise<T>) =>
    new Promise<T>((resolve, reject) => {
      late ||= returned
      if (returned) return
      const settle = (how: () => void) => running.delete(work) && !returned && how()
      const work: Promise<unknown> = begin().then(
        (value) => settle(() => resolve(value)),
        (thrown) => settle(() => reject(thrown)),
      )
      running.add(work)
    })
  const watched = (inner: Executor): Executor => ({
    query: (statement) => watch(() => inner.query(statement)),
    async begin() {
      const transaction = await watch(() => inner.begin())
      const end = (how: 'commit' | 'rollback') => () => watch(() => transaction[how]())
      return { ...watched(transaction), commit: end('commit'), rollback: end('rollback') }
    },
  })
  const result = await migration?.up(kyselyOn(store, watched(executor)))
  returned = true
  // A query that is returned but never executed would be recorded as done, having done nothing.
  if (typeof Reflect.get(Object(result), 'execute') === 'function')
    throw new Error('it returns a query without calling execute()')
  late ||= running.size > 0
  await Promise.all([...running, setImmediate()])
  if (late) throw new Error('it returned before one of its queries had finished, so an "await" is missing')
}
