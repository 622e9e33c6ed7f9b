import type { SettingField } from 'mortise/plugin-sdk'

/** The parts of the host's answers that these screens read. */
export interface Problem {
  code: string
  severity: 'error' | 'warning'
  message: string
  hint: string
  file?: string
  line?: number
  stack?: string
}

export interface Entry {
  id: string | null
  version: string | null
  name?: string
  description?: string
  folder: string | null
  state: string
  problems: Problem[]
}

export interface PluginList {
  plugins: Entry[]
  problems: Problem[]
}

export interface Change {
  at: string
  plugin: string
  action: string
  outcome: string
  from?: string
  to?: string
  reason?: string
  by?: string
}

export interface KeptBuild {
  hash: string
  version: string
  at: string
}

export interface Dependency {
  from: string
  to: string
  range: string
  optional: boolean
}

export interface HostReport {
  id: string
  name: string
  self: boolean
  mortise: string
  plugins: { id: string; version: string; hash: string; state: string }[]
}

export type Setting = SettingField & { key: string; source: string; value?: unknown }

export interface Preview {
  id: string
  plugin: { id: string; version: string; name?: string }
  replaces: string | null
  changes: string[]
  problems: Problem[]
  installable: boolean
}
