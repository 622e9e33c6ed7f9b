import { once } from 'node:events'
import { request } from 'node:http'
import { expect, onTestFinished } from 'vitest'
import { WebSocket } from 'ws'

/** A WebSocket that keeps the JSON messages it gets. */
export async function openSocket(url, headers) {
  const socket = new WebSocket(url, { headers })
  const messages = []
  socket.on('message', (data) => messages.push(JSON.parse(data)))
  const closed = new Promise((resolve) => socket.on('close', resolve))
  onTestFinished(() => socket.terminate())
  await once(socket, 'open')
  return {
    socket,
    messages,
    closed,
    send: (message) => socket.send(JSON.stringify(message)),
    /** Waits for a message with these properties, and takes it. */
    async next(properties) {
      const matches = (message) => Object.entries(properties).every(([key, value]) => message[key] === value)
      await expect.poll(() => messages.some(matches)).toBe(true)
      return messages.splice(messages.findIndex(matches), 1)[0]
    },
  }
}

/** A request with headers that fetch will not send, such as Host. */
export async function rawRequest(url, options, body) {
  const [response] = await once(request(url, options).end(body), 'response')
  return {
    status: response.statusCode,
    headers: response.headers,
    body: String(Buffer.concat(await response.toArray())),
  }
}
