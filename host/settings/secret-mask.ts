import { type Logger, symbols } from 'pino'
import type { Problem } from '../problems/problem.ts'

const MASK = '[secret]'
/** Masking anything shorter would blot out ordinary words and numbers. */
const SHORTEST = 6
const JSON_STRING = /"(?:[^"\\]|\\.)*"/g

/** Keeps the values of secret settings out of logs and problems, even when a plugin puts them there. */
export class SecretMask {
  readonly #secrets = new Set<string>()

  add(secret: unknown): void {
    if (typeof secret !== 'string' || secret.length < SHORTEST) return
    for (const form of [secret, JSON.stringify(secret).slice(1, -1)]) this.#secrets.add(form)
  }

  /** Masks the password or token in a URL. On its own it may be an ordinary word, so it is masked where it stands. */
  addUrl(url: string | undefined): void {
    for (const [, credentials] of url?.matchAll(/\/\/([^/]*@)/g) ?? []) this.add(`//${credentials}`)
    this.add(/password=[^&]+/.exec(url ?? '')?.[0])
  }

  text(text: string): string {
    let masked = text
    for (const secret of this.#secrets) masked = masked.replaceAll(secret, MASK)
    return masked
  }

  problem(problem: Problem): Problem {
    const { message, stack } = problem
    return { ...problem, message: this.text(message), ...(stack && { stack: this.text(stack) }) }
  }

  /** A child of `base` whose lines, and its own children's, are masked. */
  logger(base: Logger): Logger {
    const log = base.child({})
    // pino takes hooks only when a root logger is made, and this one may be the application's.
    const hooks = Reflect.get(base, symbols.hooksSym) as { streamWrite?: (line: string) => string } | undefined
    const streamWrite = (line: string) => {
      const masked =
        this.#secrets.size > 0 && this.text(line) !== line
          ? line.replace(JSON_STRING, (json) => JSON.stringify(this.text(JSON.parse(json))))
          : line
      return hooks?.streamWrite?.(masked) ?? masked
    }
    Reflect.set(log, symbols.hooksSym, { ...hooks, streamWrite })
    return log
  }
}
