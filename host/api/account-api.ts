import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import { ADMINISTER, type Caller, refusalFor } from '../accounts/access.ts'
import type { Accounts } from '../accounts/accounts.ts'
import { nameKey } from '../accounts/user-names.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { actorOf, FOR_ADMINISTRATORS, parseInput } from './host-app.ts'

const names = z.array(z.string().max(200)).max(1000)
const label = z
  .string()
  .trim()
  .max(200)
  .regex(/^\P{Cc}*$/u, 'must be one line of text')
const newUser = z.strictObject({ name: z.string(), password: z.string(), roles: names.optional() })
const userChange = z.strictObject({ password: z.string(), roles: names, disabled: z.boolean() }).partial()
const role = z.strictObject({ description: label.default(''), permissions: names })
const newToken = z.strictObject({
  name: label.min(1),
  user: z.string().optional(),
  expiresInDays: z.number().positive().max(36_500).optional(),
})
const auditQuery = z.object({
  before: z.string().optional(),
  limit: z.coerce.number().int().min(1).max(1000).optional(),
})

type Named = { Params: { name: string } }

/** Users, roles, tokens and the audit log. */
export function addAccountApi(app: FastifyInstance, { users, roles, tokens, audit, sessions }: Accounts): void {
  app.get('/api/users', FOR_ADMINISTRATORS, async () => ({ users: await users.list() }))
  app.post('/api/users', FOR_ADMINISTRATORS, async (request, reply) =>
    reply.code(201).send(await users.add(parseInput(newUser, request.body), actorOf(request))),
  )
  app.patch<Named>('/api/users/:name', FOR_ADMINISTRATORS, async (request) => {
    const change = parseInput(userChange, request.body)
    await users.update(request.params.name, change, actorOf(request))
    if (change.password !== undefined) sessions.limit.reset(request.params.name)
    return {}
  })
  app.delete<Named>('/api/users/:name', FOR_ADMINISTRATORS, async (request) => {
    await users.remove(request.params.name, actorOf(request))
    return {}
  })

  app.get('/api/roles', FOR_ADMINISTRATORS, async () => ({ roles: await roles.list() }))
  app.put<Named>('/api/roles/:name', FOR_ADMINISTRATORS, async (request) => {
    await roles.save({ name: request.params.name, ...parseInput(role, request.body) }, actorOf(request))
    return {}
  })
  app.delete<Named>('/api/roles/:name', FOR_ADMINISTRATORS, async (request) => {
    await roles.remove(request.params.name, actorOf(request))
    return {}
  })

  // Users manage their own tokens, and administrators everyone's.
  const ownerLimit = (caller: Caller) => (caller.can(ADMINISTER) ? undefined : caller.id)
  app.get('/api/tokens', async ({ caller }) => ({ tokens: await tokens.list(ownerLimit(caller as Caller)) }))
  app.post('/api/tokens', async (request, reply) => {
    const caller = request.caller as Caller
    const { user = caller.name, ...token } = parseInput(newToken, request.body)
    if (nameKey(user) !== nameKey(caller.name) && !caller.can(ADMINISTER)) throw refusalFor(caller, ADMINISTER)
    if (caller.credential?.kind === 'token' && !caller.can(ADMINISTER)) {
      const message = 'a token cannot make tokens, or revoking it would not end its use'
      throw new MortiseError('FORBIDDEN', message, 'Sign in to make one.', { statusCode: 403 })
    }
    return reply.code(201).send(await tokens.create({ user, ...token }, caller.name))
  })
  app.delete<{ Params: { id: string } }>('/api/tokens/:id', async (request) => {
    await tokens.revoke(request.params.id, actorOf(request), ownerLimit(request.caller as Caller))
    return {}
  })

  app.get('/api/audit', FOR_ADMINISTRATORS, async ({ query }) => ({
    entries: await audit.list(parseInput(auditQuery, query)),
  }))
}
