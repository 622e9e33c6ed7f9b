import { expect, it } from 'vitest'
import { openSocket } from './support/sockets.ts'
import { AS_ADMIN, createWorld } from './support/world.ts'

const LIMIT = 256 * 1024

async function connect() {
  const { url } = await createWorld().start()
  return openSocket(`${url}/api/shell`, AS_ADMIN)
}

it('answers a message of 256 KB, and closes on a longer one', async () => {
  const { socket, next, closed } = await connect()
  const message = JSON.stringify({ type: 'menu', call: 1, plugin: 'a', id: 'none' })
  socket.send(message.padEnd(LIMIT))
  await next({ type: 'result', call: 1 })
  socket.send(message.padEnd(LIMIT + 1))
  // The host may hang up before its closing frame has been read.
  expect([1006, 1009]).toContain(await closed)
})

it('closes on a flood of messages', async () => {
  const { socket, send } = await connect()
  const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])))
  for (let n = 0; n < 20_000; n++) send({ type: 'answer', call: 1, yes: true })
  expect(await closed).toEqual([1008, 'more than 500 messages a second'])
})
