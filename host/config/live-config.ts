import { statSync } from 'node:fs'
import type { JsonPath } from '../documents/json-document.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { Location, Problem } from '../problems/problem.ts'
import { type Config, type ConfigReading, readConfig, readConfigFile } from './config-file.ts'

const POLL_MS = 300

/** The config, from a file or an object. A file is followed, and an edit that breaks it leaves the last good one in force. */
export class LiveConfig {
  readonly #listeners = new Set<() => void>()
  readonly #file: string | undefined
  #good: ConfigReading
  #problems: readonly Problem[]
  #stamp = ''
  #poll: NodeJS.Timeout | undefined

  /** Without a `source`, the `awaited` file is followed once it exists. */
  constructor(source: string | object | undefined, watch: boolean, awaited?: string) {
    this.#file = typeof source === 'string' ? source : awaited
    if (source !== undefined) this.#changed()
    this.#good =
      typeof source === 'string'
        ? readConfigFile(source)
        : readConfig(Buffer.from(JSON.stringify(source ?? {}, null, 2)), 'config')
    this.#problems = this.#good.problems
    if (!this.#good.config) {
      throw new MortiseError(
        'CONFIG_INVALID',
        `${this.#file ?? 'the config'} cannot be used`,
        this.#problems[0]?.message ?? '',
        { problems: this.#problems },
      )
    }
    // Polling one file costs nothing, and follows editors and mounts that replace it.
    if (watch && this.#file) this.#poll = setInterval(() => this.reread(), POLL_MS).unref()
  }

  get current(): Config {
    return this.#good.config ?? {}
  }

  get problems(): readonly Problem[] {
    return this.#problems
  }

  locate(path: JsonPath, part?: 'key'): Location | undefined {
    return this.#good.document?.locate(path, part)
  }

  onChange(listener: () => void): void {
    this.#listeners.add(listener)
  }

  reread(): void {
    if (this.#file === undefined || !this.#changed()) return
    const reading = readConfigFile(this.#file)
    if (reading.config) this.#good = reading
    const note = reading.config ? '' : ' Until then, what the file said before stays in force.'
    this.#problems = reading.problems.map((problem) => ({ ...problem, hint: problem.hint + note }))
    for (const listener of this.#listeners) listener()
  }

  close(): void {
    clearInterval(this.#poll)
  }

  #changed(): boolean {
    const before = this.#stamp
    try {
      const { size, mtimeMs, ctimeMs, ino } = statSync(this.#file ?? '')
      this.#stamp = [size, mtimeMs, ctimeMs, ino].join()
    } catch {
      this.#stamp = ''
    }
    return this.#stamp !== before
  }
}
