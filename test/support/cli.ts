import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { onTestFinished } from 'vitest'
import { ROOT } from './folders.ts'
import { AS_ADMIN, TOKEN } from './world.ts'

export const CLI = join(ROOT, 'dist/command/mortise.js')

export function run(program, args, { env, input, ...options } = {}) {
  return new Promise((resolve) => {
    const child = execFile(
      program,
      args,
      { ...options, env: { ...process.env, ...env }, maxBuffer: 1e8 },
      (error, stdout, stderr) => resolve({ status: error ? error.code : 0, stdout, stderr }),
    )
    child.stdin.on('error', () => {}).end(input)
  })
}

export const mortise = (args, options) => run(process.execPath, [CLI, ...args], options)

/** Starts `mortise serve` as a process of its own. */
export function spawnServe(args, { env, cwd, cli = CLI } = {}) {
  const child = spawn(process.execPath, [cli, 'serve', ...args], {
    cwd,
    env: { ...process.env, MORTISE_ADMIN_TOKEN: TOKEN, ...env },
  })
  const exited = once(child, 'close').then(([status, signal]) => status ?? signal)
  const logs = []
  let stderr = ''
  child.stderr.on('data', (chunk) => {
    stderr += chunk
  })
  const ready = new Promise((resolve, reject) => {
    createInterface(child.stdout).on('line', (line) => {
      logs.push(JSON.parse(line))
      if (logs.at(-1).url) resolve(logs.at(-1))
    })
    exited.then((status) => reject(new Error(`serve exited with ${status}: ${stderr}`)))
  })
  ready.catch(() => {})
  const kill = (signal) => {
    child.kill(signal)
    return exited
  }
  onTestFinished(() => kill('SIGKILL'))
  return { logs, ready, exited, kill, pid: child.pid }
}

export const folderFlags = ({ plugins, data }) => ['--plugins', plugins, '--data', data, '--port', '0']

export async function serve(folders, args = [], options = {}) {
  const server = spawnServe([...folderFlags(folders), ...args], options)
  const { url, link } = await server.ready
  const list = async (method = 'GET', path = '/api/plugins') =>
    (await fetch(url + path, { method, headers: AS_ADMIN })).json()
  return {
    ...server,
    url,
    link,
    list,
    rescan: () => list('POST', '/api/rescan'),
    entry: async (id) => (await list()).plugins.find((plugin) => plugin.id === id),
    text: async (path) => (await fetch(url + path)).text(),
  }
}
