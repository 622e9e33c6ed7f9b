import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import pg from 'pg'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { NATS, POSTGRES } from './programs.ts'

export const DATABASE_PASSWORD = 'hush/hush-9'

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address()
  await once(server.close(), 'close')
  return port
}

/** A server process that can be stopped and started again. It is ready when it has printed `ready`. */
function restartable(program, args, ready, options = {}) {
  let child
  return {
    async start() {
      child = spawn(program, args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] })
      let printed = ''
      await new Promise((resolve, reject) => {
        child.stderr.on('data', (chunk) => {
          printed = (printed + chunk).slice(-10_000)
          if (printed.includes(ready)) resolve()
        })
        child.once('exit', () => reject(new Error(`${program} did not start: ${printed}`)))
      })
    },
    async stop(signal) {
      if (child?.exitCode === null && child.signalCode === null && child.kill(signal)) await once(child, 'exit')
    },
  }
}

/** Runs a PostgreSQL server for the tests of the enclosing suite. */
export function usePostgres() {
  let [dir, port, server, count] = [undefined, 0, undefined, 0]
  const urlOf = (user, database) =>
    `postgres://${user}:${encodeURIComponent(DATABASE_PASSWORD)}@127.0.0.1:${port}/${database}`
  const query = async (url, sql) => {
    const client = new pg.Client(url)
    await client.connect()
    return (await client.query(sql).finally(() => client.end())).rows
  }
  beforeAll(async () => {
    dir = mkdtempSync(join(tmpdir(), 'mortise-postgres-'))
    port = await freePort()
    // PostgreSQL refuses to run as root.
    const idOf = (flag) => Number(execFileSync('id', [flag, 'nobody']))
    const options = { cwd: dir, ...(process.getuid() === 0 && { uid: idOf('-u'), gid: idOf('-g') }) }
    if (options.uid) chownSync(dir, options.uid, options.gid)
    writeFileSync(join(dir, 'password'), DATABASE_PASSWORD, { mode: 0o644 })
    const setUp = '-D data -U tests --pwfile password -A password -E UTF8 --locale C --no-sync'
    execFileSync(join(POSTGRES, 'initdb'), setUp.split(' '), { ...options, stdio: 'pipe' })
    const args = ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '', '-c', 'shared_buffers=32MB']
    server = restartable(join(POSTGRES, 'postgres'), args, 'ready to accept connections', options)
    await server.start()
    await query(urlOf('tests', 'postgres'), `create role mortise login password '${DATABASE_PASSWORD}'`)
  })
  // SIGQUIT ends it with no checkpoint, as a crash would.
  const stop = () => server?.stop('SIGQUIT')
  afterAll(async () => {
    await stop()
    if (dir) rmSync(dir, { recursive: true, force: true })
  })
  return {
    query,
    stop,
    start: () => server.start(),
    /** The URL of a new, empty database, for a role with no special rights. */
    async database() {
      const name = `test_${++count}`
      await query(urlOf('tests', 'postgres'), `create database ${name} owner mortise`)
      return urlOf('mortise', name)
    },
  }
}

/** Runs a NATS server until the test ends. */
export async function startNats({ jetStream = true, more = [] } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'mortise-nats-'))
  const port = await freePort()
  const args = ['-a', '127.0.0.1', '-p', String(port), ...(jetStream ? ['-js', '-sd', dir] : []), ...more]
  const server = restartable(NATS, args, 'Server is ready')
  const stop = () => server.stop('SIGKILL')
  onTestFinished(async () => {
    await stop()
    rmSync(dir, { recursive: true, force: true })
  })
  await server.start()
  return { url: `nats://127.0.0.1:${port}`, start: server.start, stop, wipe: () => rmSync(dir, { recursive: true }) }
}

/** A wire to one of these servers that can go silent, as a network does, with no connection being closed. */
export async function wireTo(url) {
  const address = new URL(url)
  const target = Number(address.port)
  const sockets = new Set()
  let silent = false
  const server = createServer((near) => {
    const far = connect(target, '127.0.0.1')
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay())
      from.on('data', (chunk) => silent || to.write(chunk))
      from.on('error', () => {}).on('close', () => sockets.delete(from) && to.destroy())
    }
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const reset = () => {
    for (const socket of sockets) socket.destroy()
  }
  onTestFinished(() => {
    server.close()
    reset()
  })
  address.port = server.address().port
  return {
    url: address.href,
    cut() {
      silent = true
    },
    mend() {
      reset()
      silent = false
    },
  }
}
