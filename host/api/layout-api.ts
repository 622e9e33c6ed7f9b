import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import type { Caller } from '../accounts/access.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import { parseInput } from './host-app.ts'

const MOST_WIDGETS = 1500
const name = z.string().max(200)

const layout = z.strictObject({
  widgets: z
    .array(
      z.strictObject({
        id: name,
        plugin: name,
        view: name,
        /** Shown while its plugin is away. */
        title: name,
        params: z.looseObject({}).optional(),
        x: z.int().min(0).max(11),
        y: z.int().min(0).max(1_000_000),
        w: z.int().min(1).max(12),
        h: z.int().min(1).max(100),
      }),
    )
    .max(MOST_WIDGETS),
})

export type Placement = z.output<typeof layout>['widgets'][number]

/** Each user's dashboard. */
export function addLayoutApi(app: FastifyInstance, db: HostDatabase): void {
  app.get('/api/me/layout', async ({ caller }) => {
    const row = await db
      .selectFrom('layouts')
      .select('layout')
      .where('user_id', '=', (caller as Caller).id)
      .executeTakeFirst()
    return row ? JSON.parse(row.layout) : { widgets: [] }
  })
  app.put('/api/me/layout', async ({ caller, body }) => {
    const row = { user_id: (caller as Caller).id, layout: JSON.stringify(parseInput(layout, body)) }
    if (!(caller as Caller).credential)
      throw new MortiseError('NO_ACCOUNT', 'this token has no account to keep a layout for', 'Sign in.', {
        statusCode: 400,
      })
    await db
      .insertInto('layouts')
      .values(row)
      .onConflict((conflict) => conflict.column('user_id').doUpdateSet(row))
      .execute()
    return {}
  })
}
