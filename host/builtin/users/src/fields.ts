import { type Input, input, type Schema } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'

const SHORTEST_PASSWORD = 8

export function requiredText(first: string, message: string): Input<string> {
  return input(
    first,
    z.string().check(z.trim(), z.minLength(1, message), z.maxLength(200, 'Use at most 200 characters.')),
  )
}

export function newPassword(optional: boolean): Input<string> {
  const fits = (text: string) => (optional && text === '') || [...text].length >= SHORTEST_PASSWORD
  return input('', z.string().check(z.refine(fits, `Use at least ${SHORTEST_PASSWORD} characters.`)))
}

export function choices(): Input<string[]> {
  return input([], z.array(z.string()))
}

/** The parameters of a form: the name of what it edits, or none for something new. */
export const named: Schema<{ name?: string }> = z.object({ name: z.optional(z.string()) })

export function pathOf(list: 'users' | 'roles' | 'tokens', name: string): string {
  return `/api/${list}/${encodeURIComponent(name)}`
}
