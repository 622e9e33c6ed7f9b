import { AsyncLocalStorage, createHook, executionAsyncResource } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'

const KINDS: Record<string, string> = {
  Timeout: 'a timer',
  TCPSERVERWRAP: 'a listening server',
  PIPESERVERWRAP: 'a listening server',
  TCPWRAP: 'a socket',
  UDPWRAP: 'a UDP socket',
  FSEVENTWRAP: 'a file watcher',
  STATWATCHER: 'a file watcher',
  PROCESSWRAP: 'a child process',
  WORKER: 'a worker thread',
}
/** Closing a handle takes a turn or two. */
const PATIENCE_MS = 300

export interface Leak {
  readonly what: string
  readonly stack: string
}

interface Resource {
  hasRef?(): boolean
  readonly _destroyed?: boolean
  readonly _repeat?: unknown
}

/** Notes what is opened under `run`, or by code in `folder`, and later says which of it is still open. */
export class LeakWatch {
  readonly #context = new AsyncLocalStorage<true>()
  readonly #opened = new Set<Leak & { isOpen(): boolean }>()
  readonly #folder: string
  /** A server is made only after its address has been looked up, when its caller has left the stack. */
  readonly #origins = new WeakMap<object, Error>()
  readonly #hook = createHook({
    init: (_id, type, _trigger, resource: Resource) => {
      const what = KINDS[type]
      if (type === 'TickObject' || type === 'GETADDRINFOREQWRAP') this.#origins.set(resource, here())
      if (what) this.#note(what, () => !resource._destroyed && Boolean(resource._repeat || resource.hasRef?.()))
    },
  })

  readonly #onListener = (name: string | symbol, listener: () => void) =>
    this.#note(`a "${String(name)}" listener on process`, () =>
      (process as NodeJS.EventEmitter).listeners(name).includes(listener),
    )

  constructor(folder: string) {
    this.#folder = folder
    this.#hook.enable()
    process.on('newListener', this.#onListener)
  }

  run<T>(work: () => T): T {
    return this.#context.run(true, work)
  }

  async end(): Promise<Leak[]> {
    this.#hook.disable()
    this.#context.disable()
    process.off('newListener', this.#onListener)
    const open = () => [...this.#opened].filter(({ isOpen }) => isOpen())
    for (const deadline = performance.now() + PATIENCE_MS; open().length > 0 && performance.now() < deadline; )
      await sleep(10)
    return open()
  }

  #note(what: string, isOpen: () => boolean): void {
    const frames = [here(), this.#origins.get(executionAsyncResource())]
      .flatMap((origin) => origin?.stack?.split('\n') ?? [])
      .filter((line) => /^\s+at /.test(line) && !/node:|[\\/]testing[\\/]leaks\.|<anonymous>\)/.test(line))
    const stack = frames.slice(0, 3).join('\n')
    if (this.#context.getStore() || frames.some((frame) => frame.includes(this.#folder)))
      this.#opened.add({ what, stack, isOpen })
  }
}

function here(): Error {
  const limit = Error.stackTraceLimit
  Error.stackTraceLimit = 30
  const origin = new Error()
  Error.stackTraceLimit = limit
  return origin
}
