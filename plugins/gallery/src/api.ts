import { defineEvent, type EventDefinition } from 'mortise/plugin-sdk'
import * as z from 'zod/mini'

export const PICTURES = ['mountains', 'sea', 'desert'] as const

export type Picture = (typeof PICTURES)[number]

export const PictureChosen: EventDefinition<Picture> = defineEvent('gallery.chosen', z.enum(PICTURES))
