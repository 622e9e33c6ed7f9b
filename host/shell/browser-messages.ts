import { z } from 'zod'
import type { BrowserMessage } from '../views/protocol.ts'

const key = z.int()
const name = z.string().max(200)
const anything = z.unknown().optional()

export const browserMessage: z.ZodType<BrowserMessage> = z.discriminatedUnion('type', [
  z.object({
    type: z.literal('open'),
    key,
    plugin: name,
    view: name,
    // The view's own schema judges them. Refused here, they would end the connection each time that it was made.
    params: z.custom<object>().optional(),
    dialog: key.optional(),
  }),
  z.object({ type: z.literal('close'), key }),
  z.object({ type: z.literal('write'), key, node: key, name, seq: key, value: anything }),
  z.object({ type: z.literal('run'), key, node: key, name, call: key, input: anything }),
  z.object({ type: z.literal('menu'), call: key, plugin: name, id: name, key: key.optional() }),
  z.object({ type: z.literal('answer'), call: key, yes: z.boolean() }),
])
