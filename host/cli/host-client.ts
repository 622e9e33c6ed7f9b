import { resolve } from 'node:path'
import { Readable } from 'node:stream'
import type { ReadableStream } from 'node:stream/web'
import { type HostFile, readHostFile } from '../api/host-file.ts'
import { resolveOptions } from '../config/options.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Problem } from '../problems/problem.ts'
import { codeOf, describeThrown } from '../problems/thrown.ts'

export type Flags = Record<string, unknown>

export interface HostClient {
  call<T>(method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE', path: string, body?: unknown): Promise<T>
}

export function dataFolderOf(flags: Flags): string {
  return resolve(resolveOptions(flags, process.env).options.data)
}

/** The body of a successful response. Any other is thrown as the error that it describes. */
export function answerOf<T>(status: number, body: unknown): T {
  if (status < 400) return body as T
  const {
    code,
    message,
    hint = '',
    problems = [],
  } = body as { code: string; message: string; hint?: string; problems?: Problem[] }
  throw new MortiseError(code, message, hint, { problems: problems.length > 1 ? problems : undefined })
}

/** Reaches a running host: the one on the data folder, or the one at `--url` with `MORTISE_ADMIN_TOKEN`. */
export function connect(flags: Flags): HostClient & { stream(path: string): Promise<Readable> } {
  const { url, token, absent } = locate(flags)
  const unreachable = (cause: unknown) => Promise.reject(absent(cause))
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' }
  const send = (method: string, path: string, body?: unknown) =>
    fetch(new URL(path, url), { method, headers, body: JSON.stringify(body) }).catch(unreachable)
  const read = async <T>(response: Response) => answerOf<T>(response.status, await response.json().catch(unreachable))
  return {
    call: async (method, path, body) => read(await send(method, path, body)),
    async stream(path) {
      const response = await send('GET', path)
      return response.ok ? Readable.fromWeb(response.body as ReadableStream) : read(response)
    },
  }
}

function locate(flags: Flags): Pick<HostFile, 'url' | 'token'> & { absent(cause: unknown): MortiseError } {
  const url = flags.url ?? (flags.data === undefined ? process.env.MORTISE_URL : undefined)
  if (typeof url === 'string' && url) {
    const token = process.env.MORTISE_ADMIN_TOKEN?.trim()
    if (!/^https?:\/\/./.test(url) || !URL.canParse(url))
      throw new MortiseError('USAGE', `"${url}" is not a URL`, 'For example: --url http://127.0.0.1:4300')
    if (!token)
      throw new MortiseError('USAGE', '--url needs a token', "Set MORTISE_ADMIN_TOKEN to an administrator's token.")
    const absent = (cause: unknown) =>
      new MortiseError(
        'HOST_UNREACHABLE',
        `no Mortise host answers at ${url} (${describeThrown(cause)})`,
        'Check --url.',
      )
    return { url, token, absent }
  }
  const data = dataFolderOf(flags)
  const absent = (cause: unknown) =>
    codeOf(cause) === 'EACCES'
      ? new MortiseError(
          'HOST_UNREACHABLE',
          `this user may not read the data folder ${data}`,
          'Run the command as the user who runs the host.',
        )
      : new MortiseError(
          'HOST_NOT_RUNNING',
          `no host is running on the data folder ${data}`,
          'Start one with "mortise serve", or name its folder with --data.',
        )
  try {
    const file = readHostFile(data)
    // A killed host leaves its file behind, and its port may be someone else's by now.
    process.kill(file.pid, 0)
    return { ...file, absent }
  } catch (cause) {
    throw absent(cause)
  }
}
