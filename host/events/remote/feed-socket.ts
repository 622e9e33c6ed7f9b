import type { IncomingMessage } from 'node:http'
import type { WebSocket } from 'ws'
import type { Caller } from '../../accounts/access.ts'
import { errorBody } from '../../http/error-reply.ts'
import { receiveJson, sendOrDrop } from '../../http/socket-messages.ts'
import { MortiseError } from '../../problems/mortise-error.ts'
import { describeThrown } from '../../problems/thrown.ts'
import { type Feed, type FeedClient, readPatterns } from './feed.ts'

/** One remote client's WebSocket. `events` and `after` in its address count as a first `subscribe`. */
export function serveFeedSocket(feed: Feed, socket: WebSocket, user: Caller, request: IncomingMessage): void {
  const client: FeedClient = { user, patterns: new Set(), send: ({ json }) => sendOrDrop(socket, json) }
  const act = async ({ kind, events, after, type, payload, call }: Record<string, unknown>) => {
    if (Object(call) === call)
      throw new MortiseError('REQUEST_INVALID', '"call" must be a number or text', '', { statusCode: 400 })
    if (kind === 'publish') return feed.publish(user, type, payload)
    if (kind !== 'subscribe')
      throw new MortiseError('REQUEST_INVALID', '"kind" must be "subscribe" or "publish"', '', { statusCode: 400 })
    client.patterns = new Set(readPatterns(events))
    if (socket.readyState === socket.OPEN) feed.join(client, typeof after === 'string' ? after : undefined)
  }
  // One at a time, so that events are published in the order sent though their checks may be async.
  let last: Promise<unknown> = Promise.resolve()
  const receive = (message: Record<string, unknown>) => {
    // It is sent back, and a deep enough object cannot be written as JSON.
    const call = Object(message.call) === message.call ? undefined : message.call
    const answer = (error?: object) => sendOrDrop(socket, JSON.stringify({ kind: 'result', call, error }))
    last = last
      .then(() => act(message))
      .then(
        () => call === undefined || answer(),
        (thrown) => answer(thrown instanceof MortiseError ? errorBody(thrown) : { message: describeThrown(thrown) }),
      )
  }
  socket.on('close', () => feed.leave(client))
  receiveJson(socket, receive)
  const query = new URLSearchParams(request.url?.split('?')[1])
  if (query.has('events')) receive({ kind: 'subscribe', events: query.getAll('events'), after: query.get('after') })
}
