import type { StandardSchemaV1 } from '@standard-schema/spec'

/** A schema from any library that follows Standard Schema: zod, Valibot, ArkType and others. */
export type Schema<Output = unknown, Input = unknown> = StandardSchemaV1<Input, Output>
