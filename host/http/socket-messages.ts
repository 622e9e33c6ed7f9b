import type { WebSocket } from 'ws'

/** A peer that has this much waiting for it is dropped, so that it holds up nobody and no more memory. */
export const MOST_UNSENT_BYTES: number = 4 * 1024 * 1024

const MESSAGES_A_SECOND = 500
const LONGEST_BURST = 5000
const AS_TEXT = { binary: false }

export function sendOrDrop(socket: WebSocket, text: string | Buffer, mostUnsent: number = MOST_UNSENT_BYTES): void {
  if (socket.bufferedAmount > mostUnsent) socket.terminate()
  else socket.send(text, AS_TEXT)
}

/** Passes on each JSON object. A peer that sends anything else, or too many, is closed. */
export function receiveJson(socket: WebSocket, receive: (message: Record<string, unknown>) => void): void {
  let allowance = LONGEST_BURST
  let since = performance.now()
  socket.on('message', (data) => {
    if (socket.readyState !== socket.OPEN) return
    const now = performance.now()
    allowance = Math.min(LONGEST_BURST, allowance + ((now - since) * MESSAGES_A_SECOND) / 1000) - 1
    since = now
    if (allowance < 0) return socket.close(1008, `more than ${MESSAGES_A_SECOND} messages a second`)
    const message = parseObject(String(data))
    if (message) receive(message)
    else socket.close(1008, 'a message must be a JSON object')
  })
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(text)
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? value : undefined
  } catch {
    return undefined
  }
}
