import { type ChildProcess, spawn } from 'node:child_process'
import { join } from 'node:path'
import type { Duplex } from 'node:stream'
import { decode } from '../../messages/envelopes.ts'
import { encodeError } from '../../messages/errors.ts'
import { frameOf, receiveFrames } from '../../messages/frames.ts'
import { Peer } from '../../messages/peer.ts'
import { PACKAGE_ROOT } from '../../package-info.ts'
import { MortiseError } from '../../problems/mortise-error.ts'
import type { PluginScope } from '../../runtime/capability.ts'
import { formatDuration } from '../../runtime/timing.ts'
import { deferred, within } from '../../runtime/within.ts'
import { FD, type Questions, type ToChild } from '../protocol.ts'
import type { ProcessTerms } from './parts.ts'
import { ProcessOutput } from './process-output.ts'

const CHILD = join(PACKAGE_ROOT, 'dist', 'host', 'isolation', 'child', 'main.js')
const HARMLESS =
  /^(PATH|HOME|USER|TMPDIR|TMP|TEMP|TZ|LANG|LC_\w+|NODE_ENV|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR)|SystemRoot)$/i
const BEATS = 5
const MOST_UNREAD_BYTES = 128 * 1024 * 1024
/** How long the pipes may stay open after the exit, as they do if another process has inherited them. */
const PIPES_MS = 100

export interface Ending {
  readonly why: string
  /** The last of its standard error. */
  readonly output: string | undefined
}

/** A plugin's child process, from its start to its end, however that comes. */
export class PluginProcess {
  readonly peer: ToChild
  readonly ended: Promise<Ending>
  /** Set once it has ended. */
  ending: Ending | undefined
  readonly #id: string
  readonly #child: ChildProcess
  readonly #messages: Duplex
  #why: string | undefined
  #heartbeat: NodeJS.Timeout | undefined

  constructor(
    { id, log }: PluginScope,
    { memoryMb, env }: ProcessTerms,
    socket: string,
    onFault: (thrown: unknown) => void,
  ) {
    const heap = `--max-old-space-size=${Math.floor(memoryMb * 0.75)}`
    const child = spawn(process.execPath, [heap, CHILD, id, String(process.pid), String(memoryMb), socket], {
      env: Object.fromEntries(
        Object.entries(process.env).filter(([name]) => HARMLESS.test(name) || env.includes(name)),
      ),
      stdio: ['ignore', 'pipe', 'pipe', 'pipe', 'pipe', 'pipe'],
      // A group of its own: Ctrl-C is for the host to handle, and what the plugin starts can be ended with it.
      detached: true,
      windowsHide: true,
    })
    child.on('error', (error) => log.error({ err: error }, 'its process could not be started'))
    if (child.pid === undefined) {
      const hint = `The log says why; the system may be out of memory, processes or open files. Then run "mortise reload ${id}".`
      throw new MortiseError('PROCESS_ENDED', 'its process could not be started', hint)
    }
    const ended = deferred<Ending>()
    const overLimit = `it passed its memory limit of ${memoryMb} MB`
    const end = (why: string) => {
      clearInterval(this.#heartbeat)
      this.ending = { why: this.#why ?? (output.outOfHeap ? overLimit : why), output: output.lastErrors }
      for (const stream of child.stdio) stream?.destroy()
      this.peer.close(() => this.unavailable())
      ended.resolve(this.ending)
    }
    const closed = new Promise((resolve) => child.once('close', resolve))
    child.once('exit', async (status, signal) => {
      this.#killGroup()
      await within(closed, PIPES_MS)
      end(signal ? `it was ended by ${signal}` : `it exited with status ${status}`)
    })
    this.#id = id
    this.#child = child
    this.ended = ended.promise
    this.#messages = this.#pipe(FD.messages)
    this.peer = new Peer(this.#messages, onFault, this.#garbled)
    this.#pipe(FD.lastWords).on('data', () => {
      this.#why ??= overLimit
    })
    const output = new ProcessOutput(log, this.#pipe(1), this.#pipe(2))
  }

  readonly #garbled = () => void this.kill('it wrote to a file descriptor that is kept for the host')

  /** What its callers get once it has ended. Anyone may be one, so it does not say how. */
  unavailable(): MortiseError {
    const hint = 'Try again shortly. An administrator can see why with "mortise status".'
    return new MortiseError('PLUGIN_CRASHED', `the process of ${this.#id} has ended`, hint, {
      statusCode: 503,
      plugin: this.#id,
    })
  }

  answer(questions: Questions): void {
    const pipe = this.#pipe(FD.questions)
    const reply = (body: Buffer) => {
      const [name, args] = decode<[keyof Questions, never[]]>(body)
      try {
        return frameOf({ value: Reflect.apply(questions[name], undefined, args) }, `a contribution to ${args[0]}`)
      } catch (thrown) {
        return frameOf({ error: encodeError(thrown) }, 'the error')
      }
    }
    receiveFrames(pipe, (body) => pipe.write(reply(body)), this.#garbled)
  }

  /** False once it has ended, which a process that does not answer soon will have. */
  answers(): Promise<boolean> {
    return this.peer.call('ping', []).then(
      () => true,
      () => false,
    )
  }

  /** Counts beats, not time, so that a pause of the host's own is not held against the child. */
  watchHeartbeat(limitMs: number): void {
    let missed = 0
    const beat = () => {
      if (this.#messages.writableLength > MOST_UNREAD_BYTES) this.kill('it fell 128 MB behind in what the host sent it')
      else if (missed >= BEATS) this.kill(`it did not answer a heartbeat for ${formatDuration(limitMs)}`)
      else if (missed++ === 0) this.peer.call('ping', []).then(answered, () => {})
    }
    const answered = () => {
      missed = 0
    }
    if (!this.ending) this.#heartbeat ??= setInterval(beat, limitMs / BEATS)
  }

  kill(why: string): Promise<Ending> {
    this.#why ??= why
    if (this.#child.exitCode === null && this.#child.signalCode === null) this.#killGroup()
    return this.ended
  }

  #killGroup(): void {
    try {
      if (this.#child.pid) process.kill(process.platform === 'win32' ? this.#child.pid : -this.#child.pid, 'SIGKILL')
    } catch {
      // Nothing is left of it.
    }
  }

  #pipe(fd: number): Duplex {
    return (this.#child.stdio[fd] as Duplex).on('error', () => {})
  }
}
