import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import { ADMINISTER, type Caller, refusalFor } from '../accounts/access.ts'
import type { Accounts } from '../accounts/accounts.ts'
import { sessionCookie } from '../accounts/identify.ts'
import { LONGEST_PASSWORD } from '../accounts/passwords.ts'
import { TooManyAttempts } from '../accounts/sign-in-limit.ts'
import { isCrossOrigin } from '../http/origin.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { FOR_ANYONE, parseInput } from './host-app.ts'

const password = z.string().max(LONGEST_PASSWORD)
const signInInput = z.object({ name: z.string().max(200), password })

/** Signing in and out, the first run, and what users may do to their own accounts. */
export function addSessionApi(app: FastifyInstance, accounts: Accounts, publicUrl: URL | undefined): void {
  const { sessions, users } = accounts
  const signIn = async (request: FastifyRequest, reply: FastifyReply, input: z.output<typeof signInInput>) => {
    const { secret, user } = await sessions.signIn({ ...input, address: request.ip })
    reply.header('set-cookie', sessionCookie(secret, sessions.lifetimeMs, publicUrl))
    return { user }
  }
  // Otherwise another site could sign a visitor in to an account of its own.
  const fromOwnPages = {
    ...FOR_ANYONE,
    async onRequest({ raw }: FastifyRequest) {
      if (isCrossOrigin(raw, publicUrl)) throw refusalFor('cross-origin', undefined)
    },
  }
  app.addHook('onError', async (_request, reply, error) => {
    if (error instanceof TooManyAttempts) reply.header('retry-after', error.retryAfterSeconds)
  })

  app.get('/api/me', FOR_ANYONE, async ({ caller }) =>
    caller
      ? { user: { id: caller.id, name: caller.name, administrator: caller.can(ADMINISTER) } }
      : { user: null, firstRun: (await accounts.setupPath()) !== undefined },
  )
  app.post('/api/setup', fromOwnPages, async (request, reply) => {
    const { key, ...user } = parseInput(signInInput.extend({ key: z.string().max(200) }), request.body)
    await accounts.setUp(key, user)
    return signIn(request, reply, user)
  })
  app.post('/api/session', fromOwnPages, async (request, reply) =>
    signIn(request, reply, parseInput(signInInput, request.body)),
  )
  app.delete('/api/session', async ({ caller }, reply) => {
    await sessions.signOut(caller as Caller)
    reply.header('set-cookie', sessionCookie('', 0, publicUrl))
    return {}
  })
  app.put('/api/me/password', async ({ caller, body, ip }) => {
    const input = parseInput(z.object({ current: password, password }), body)
    const { name, credential } = caller as Caller
    await sessions.verify({ name, password: input.current, address: ip }).catch((thrown) => {
      if (thrown?.code !== 'SIGN_IN_REFUSED') throw thrown
      throw new MortiseError('PASSWORD_WRONG', 'the current password is wrong', 'Type it again.', { statusCode: 403 })
    })
    await users.update(name, { password: input.password }, name, credential?.id)
    return {}
  })
}
