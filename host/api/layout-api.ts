import type { FastifyInstance } from 'fastify'
import { z } from 'zod'
import type { Caller } from '../accounts/access.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import type { HostDatabase } from '../storage/host-database.ts'
import { parseInput } from './host-app.ts'

const MOST_WIDGETS = 1500
const name = z.string().max(200)

const placement = z.strictObject({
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
})
const layout = z.strictObject({ widgets: z.array(placement).max(MOST_WIDGETS) })
const change = layout.extend({ removed: z.array(name).default([]) })

export type Placement = z.output<typeof placement>
type Layout = z.output<typeof layout>

/** Each user's dashboard. The shell sends only what it has changed, so that two tabs keep each other's widgets. */
export function addLayoutApi(app: FastifyInstance, db: HostDatabase): void {
  app.get('/api/me/layout', ({ caller }) => readLayout(db, caller as Caller))
  app.put('/api/me/layout', ({ caller, body }) => writeLayout(db, caller as Caller, parseInput(layout, body)))
  app.patch('/api/me/layout', async ({ caller, body }) => {
    const { widgets, removed } = parseInput(change, body)
    const replaced = new Set([...removed, ...widgets.map(({ id }) => id)])
    return db.transaction().execute(async (inside) => {
      const kept = (await readLayout(inside, caller as Caller)).widgets.filter(({ id }) => !replaced.has(id))
      const merged = [...kept, ...widgets].sort((a, b) => a.y - b.y || a.x - b.x)
      return writeLayout(inside, caller as Caller, parseInput(layout, { widgets: merged }))
    })
  })
}

async function readLayout(db: HostDatabase, { id }: Caller): Promise<Layout> {
  const row = await db.selectFrom('layouts').select('layout').where('user_id', '=', id).executeTakeFirst()
  return row ? JSON.parse(row.layout) : { widgets: [] }
}

async function writeLayout(db: HostDatabase, { id, credential }: Caller, given: Layout): Promise<object> {
  if (!credential)
    throw new MortiseError('NO_ACCOUNT', 'this token has no account to keep a layout for', 'Sign in.', {
      statusCode: 400,
    })
  const row = { user_id: id, layout: JSON.stringify(given) }
  await db
    .insertInto('layouts')
    .values(row)
    .onConflict((conflict) => conflict.column('user_id').doUpdateSet(row))
    .execute()
  return {}
}
