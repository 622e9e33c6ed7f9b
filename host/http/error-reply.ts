import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http'
import type { Duplex } from 'node:stream'
import type { MortiseError } from '../problems/mortise-error.ts'

/** Fastify's shape for an error, with the next step added. */
export function errorBody({ statusCode = 500, code, message, hint, problems }: MortiseError): object {
  return { statusCode, error: STATUS_CODES[statusCode], code, message, hint, ...(problems.length > 0 && { problems }) }
}

export function sendError(response: ServerResponse<IncomingMessage>, error: MortiseError): void {
  const status = error.statusCode ?? 500
  response.writeHead(status, {
    'content-type': 'application/json; charset=utf-8',
    'x-content-type-options': 'nosniff',
    ...(status === 503 && { 'retry-after': '1' }),
  })
  response.end(JSON.stringify(errorBody(error)))
}

export function refuseSocket(socket: Duplex, error: MortiseError): void {
  const status = error.statusCode ?? 500
  const body = JSON.stringify(errorBody(error))
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\ncontent-type: application/json`
  socket.end(`${head}\r\ncontent-length: ${Buffer.byteLength(body)}\r\n\r\n${body}`, () => socket.destroy())
}
