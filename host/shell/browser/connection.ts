import { type Signal, signal } from '@preact/signals'
import type { ShellClient } from '../client/shell-client.ts'

export interface Me {
  readonly name: string
  readonly administrator: boolean
}

export const CONNECTION_LOST = 'The host cannot be reached. Trying again; what you type is kept.'

const FIRST_RETRY_MS = 250
const LONGEST_RETRY_MS = 5000

/** Calls the host's API. Rejects with words that can be shown. */
export async function callApi<T>(method: string, path: string, body?: unknown, keepalive = false): Promise<T> {
  const response = await fetch(path, { method, body: JSON.stringify(body), keepalive }).catch(() => undefined)
  const answer = await response?.json().catch(() => undefined)
  if (response?.ok) return answer
  throw Object.assign(new Error(answer?.message ?? 'The host cannot be reached.'), { hint: answer?.hint })
}

/** The one WebSocket to the host. It reconnects by itself. */
export class Connection {
  readonly status: Signal<'connecting' | 'live' | 'lost' | 'signed-out' | 'first-run'> = signal('connecting')
  readonly me: Signal<Me | undefined> = signal()
  readonly #client: ShellClient<unknown>
  #pause = FIRST_RETRY_MS

  constructor(client: ShellClient<unknown>) {
    this.#client = client
  }

  async connect(): Promise<void> {
    const answer = await callApi<{ user: Me | null; firstRun?: boolean }>('GET', '/api/me').catch(() => undefined)
    if (!answer) return this.#lost()
    if (!answer.user) {
      this.status.value = answer.firstRun ? 'first-run' : 'signed-out'
      return
    }
    this.me.value = answer.user
    const socket = new WebSocket(new URL('/api/shell', location.origin.replace(/^http/, 'ws')))
    socket.onopen = () => {
      this.#client.connect((message) => socket.readyState === socket.OPEN && socket.send(JSON.stringify(message)))
      this.status.value = 'live'
      this.#pause = FIRST_RETRY_MS
    }
    socket.onmessage = ({ data }) => this.#client.receive(JSON.parse(data))
    socket.onclose = () => this.#lost()
  }

  #lost(): void {
    this.status.value = 'lost'
    this.#client.disconnect()
    setTimeout(() => this.connect(), this.#pause * (0.5 + Math.random()))
    this.#pause = Math.min(this.#pause * 2, LONGEST_RETRY_MS)
  }
}
