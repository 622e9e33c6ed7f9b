import type { Executor, OpenTransaction } from '../../storage/store.ts'
import { transactionEnded } from '../../storage/transaction.ts'
import type { ToChild } from '../protocol.ts'

/** Runs the child's SQL on the plugin's own database. Returns what rolls back all that the child left open. */
export function mirrorDatabase(peer: ToChild, database: Executor): () => Promise<void> {
  const open = new Map<number, OpenTransaction>()
  let count = 0
  let ended = false
  const executorOf = (transaction: number) => {
    const executor = transaction === 0 ? database : open.get(transaction)
    if (!executor) throw transactionEnded()
    return executor
  }
  const rollBack = async () => {
    ended = true
    for (const [number, transaction] of [...open].reverse())
      if (open.delete(number)) await transaction.rollback().catch(() => {})
  }
  peer.serve({
    query: (transaction, statement) => executorOf(transaction).query(statement),
    async begin(within) {
      const transaction = await executorOf(within).begin()
      open.set(++count, transaction)
      if (ended) await rollBack()
      return count
    },
    async end(number, how) {
      const transaction = open.get(number)
      if (!transaction && how === 'commit') throw transactionEnded()
      open.delete(number)
      await transaction?.[how]()
    },
  })
  return rollBack
}
