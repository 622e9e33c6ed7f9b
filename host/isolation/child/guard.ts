// Runs in a thread of its own, so that it works while the plugin's code is in an endless loop.
import { rmSync, writeSync } from 'node:fs'
import { dirname } from 'node:path'
import { workerData } from 'node:worker_threads'

const { host, memoryMb, socket, lastWords } = workerData as {
  host: number
  memoryMb: number
  socket: string
  lastWords: number
}
const LOOK_MS = 100

function hostIsGone(): boolean {
  try {
    process.kill(host, 0)
    return process.ppid !== host
  } catch {
    return true
  }
}

setInterval(() => {
  const orphaned = hostIsGone()
  if (!orphaned && process.memoryUsage.rss() <= memoryMb * 2 ** 20) return
  try {
    if (orphaned) rmSync(dirname(socket), { recursive: true, force: true })
    else writeSync(lastWords, 'memory')
  } finally {
    process.kill(process.platform === 'win32' ? process.pid : -process.pid, 'SIGKILL')
  }
}, LOOK_MS)
