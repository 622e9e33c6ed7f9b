import { defineRequest, type RequestDefinition } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'

/** A number's prime factors, smallest first. */
export const Factorize: RequestDefinition<number, number[]> = defineRequest('worker.factorize', {
  input: z.int().check(z.minimum(1)),
  output: z.array(z.int()),
})
