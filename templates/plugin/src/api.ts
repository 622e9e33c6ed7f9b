import { defineEvent, defineService, type EventDefinition, type ServiceToken } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'

export interface Greeter {
  greet(name: string): string
}

export const Greeter: ServiceToken<Greeter> = defineService('plugin-id.greeter')

export const Greeted: EventDefinition<{ name: string }> = defineEvent(
  'plugin-id.greeted',
  z.object({ name: z.string() }),
)
