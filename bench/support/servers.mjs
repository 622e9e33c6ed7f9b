import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { Agent, request } from 'node:http'
import { createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

const PACKAGE = new URL('../../package.json', import.meta.url)
const PATIENCE_MS = 600_000
const POLL_MS = 4

/** The `mortise` command, as the package installs it. */
export const MORTISE = fileURLToPath(new URL(JSON.parse(readFileSync(PACKAGE, 'utf8')).bin.mortise, PACKAGE))

/**
 * Runs a server in a process of its own, on a free loopback port. `argumentsFor(port)` gives Node's arguments.
 * Resolves at once: `until` waits for an answer.
 */
export async function startServer(argumentsFor, { env, cwd } = {}) {
  const port = await freePort()
  const agent = new Agent({ keepAlive: true })
  const started = performance.now()
  const child = spawn(process.execPath, argumentsFor(port), {
    cwd,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'ignore', 'inherit'],
  })
  const exited = once(child, 'exit')
  const kill = () => child.kill('SIGKILL')
  process.once('exit', kill)

  const ask = (path, options) =>
    new Promise((resolve, reject) => {
      request({ host: '127.0.0.1', port, path, agent, ...options }, (response) => {
        const chunks = []
        response.on('data', (chunk) => chunks.push(chunk)).on('error', reject)
        response.on('end', () => resolve({ status: response.statusCode, body: Buffer.concat(chunks).toString() }))
      })
        .on('error', reject)
        .end()
    })

  return {
    url: `http://127.0.0.1:${port}`,
    pid: child.pid,
    ask,
    /** Milliseconds since the process was started. */
    age: () => performance.now() - started,
    /** Asks until the answer is 200. */
    async until(path) {
      while (child.exitCode === null && performance.now() - started < PATIENCE_MS) {
        const answer = await ask(path).catch(() => undefined)
        if (answer?.status === 200) return answer
        // Asking less often as time goes on keeps both the error and the load that it causes near 1%.
        await sleep(Math.max(POLL_MS, (performance.now() - started) / 100))
      }
      throw new Error(`${path} never answered 200`)
    },
    async stop() {
      agent.destroy()
      child.kill()
      await exited
      process.off('exit', kill)
    },
  }
}

/** `mortise serve` with default settings. */
export function startMortise({ plugins, data, env }) {
  const argumentsFor = (port) => [MORTISE, 'serve', '--plugins', plugins, '--data', data, '--port', String(port)]
  return startServer(argumentsFor, { env })
}

/** What a process has used so far: CPU time over all its threads, and resident memory now and at its peak. Linux only. */
export function usageOf(pid) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8')
  const megabytes = (name) => Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)[1]) / 1024
  const nanoseconds = readdirSync(`/proc/${pid}/task`)
    .map((thread) => Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10))
    .reduce((sum, each) => sum + each)
  return { cpuMs: nanoseconds / 1e6, memoryMb: megabytes('VmRSS'), peakMb: megabytes('VmHWM') }
}

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  return port
}
