import { setImmediate } from 'node:timers/promises'
import { definePlugin } from 'mortise/plugin-sdk'
import { Factorize } from './api.ts'

export default definePlugin({
  activate(ctx) {
    // Other plugins may answer the same request, and then they take turns.
    ctx.events.respond(Factorize, async (number, { signal }) => {
      const factors: number[] = []
      let rest = number
      for (let factor = 2; factor * factor <= rest; factor++) {
        for (; rest % factor === 0; rest /= factor) factors.push(factor)
        // Long work lets the rest of the host run, and stops when the asker has given up.
        if (factor % 100_000 === 0) await setImmediate(undefined, { signal })
      }
      return rest > 1 ? [...factors, rest] : factors
    })

    ctx.http((app) => {
      const schema = {
        params: {
          type: 'object',
          properties: { number: { type: 'integer', minimum: 1, maximum: Number.MAX_SAFE_INTEGER } },
        },
      }
      app.get<{ Params: { number: number } }>('/:number', { schema }, ({ params }) =>
        ctx.events.request(Factorize, params.number),
      )
    })
  },
})
