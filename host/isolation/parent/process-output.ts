import type { Readable } from 'node:stream'
import { StringDecoder } from 'node:string_decoder'
import type { Logger } from 'pino'
import { readInTurns } from '../../messages/frames.ts'

const LONGEST_LINE = 8192
const LINES_PER_SECOND = 1000
const KEPT_LINES = 20

/** What a child prints, on its way to the host's log. However much that is, the host holds and logs a bounded part. */
export class ProcessOutput {
  outOfHeap = false
  readonly #log: Logger
  #errors: string[] = []
  #logged = 0
  #second: NodeJS.Timeout | undefined

  constructor(log: Logger, stdout: Readable, stderr: Readable) {
    this.#log = log
    readLines(stdout, (line) => this.#write('info', line))
    readLines(stderr, (line) => {
      this.#keep(line)
      this.#write('warn', line)
    })
  }

  get lastErrors(): string | undefined {
    return this.#errors.join('\n') || undefined
  }

  /** Of a fatal error it is the start that matters, and not the end of the native stack that follows. */
  #keep(line: string): void {
    if (line.startsWith('FATAL ERROR')) {
      this.#errors = []
      this.outOfHeap = line.includes('heap out of memory')
    }
    if (this.#errors.push(line) > KEPT_LINES)
      this.#errors.splice(this.#errors[0]?.startsWith('FATAL ERROR') ? -1 : 0, 1)
  }

  #write(level: 'info' | 'warn', line: string): void {
    this.#second ??= setTimeout(() => this.#endSecond(), 1000).unref()
    if (++this.#logged <= LINES_PER_SECOND) this.#log[level]('%s', line)
  }

  #endSecond(): void {
    const dropped = this.#logged - LINES_PER_SECOND
    if (dropped > 0) this.#log.warn(`${dropped} lines that it printed were left out, past ${LINES_PER_SECOND} a second`)
    this.#logged = 0
    this.#second = undefined
  }
}

function readLines(stream: Readable, onLine: (line: string) => void): void {
  const decoder = new StringDecoder()
  const give = (line: string) => line.trim() && onLine(line.slice(0, LONGEST_LINE).trimEnd())
  let rest = ''
  readInTurns(stream, (chunk) => {
    const lines = (rest + decoder.write(chunk)).split('\n')
    rest = (lines.pop() ?? '').slice(0, LONGEST_LINE)
    for (const line of lines) give(line)
  })
  stream.on('close', () => give(rest))
}
