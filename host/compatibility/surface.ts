import type { Lifetime, SettingsSchema } from '../../plugin-sdk/index.ts'
import type { JsonSchema } from './compare-json-schemas.ts'

/** What a build shows only when its code runs. */
export interface Surface {
  /** The tokens and definitions that its API exports, by the name that a consumer would write. */
  readonly contracts: Record<string, Contract>
  /** By method and path, with each parameter's name left out. */
  readonly routes: Record<string, Route>
  readonly services: Record<string, Lifetime>
  /** The events that it listens to by name. */
  readonly heard: string[]
  /** The requests that it answers. */
  readonly answered: string[]
  /** In the order that they run. */
  readonly migrations: ShippedMigration[]
  readonly settings: SettingsSchema
}

/** The plain data in a token or a definition. A function appears as null. */
export interface Contract {
  readonly id: string
  readonly version?: number
  readonly readers?: Readonly<Record<string, null>>
  readonly expose?: { readonly subscribe?: string; readonly publish?: string }
  readonly reach?: string
  readonly timeout?: number
}

export interface Route {
  readonly name: string
  readonly access?: string
  /** By part: `body`, `querystring`, `params`, `headers`, `response 200` and so on. */
  readonly schemas: Record<string, JsonSchema>
}

export interface ShippedMigration {
  readonly name: string
  readonly source: string
  /** What it runs on a new database. */
  readonly statements: { readonly sql: string; readonly values: string }[]
}
