import { z } from 'zod'

export type JsonSchema = z.core.JSONSchema.JSONSchema

/** Describes what a file may hold. Our examples are inputs, so they are kept where zod would drop them. */
export function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  return z.toJSONSchema(schema, {
    io: 'input',
    target: 'draft-7',
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      const examples = z.globalRegistry.get(zodSchema)?.examples
      if (Array.isArray(examples)) jsonSchema.examples = examples
    },
  })
}
