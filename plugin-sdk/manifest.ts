/** The contents of `plugin.json`. */
export interface PluginManifest {
  /** The format of this file. Default 1. */
  manifestVersion?: number
  /** Lower-case letters, digits and hyphens. `host` is reserved. */
  id: string
  version: string
  name?: string
  description?: string
  /** The module that exports `activate`, relative to the plugin's folder. */
  main: string
  /** The browser module that exports the plugin's views. */
  ui?: string
  /** The npm ranges of Mortise and Node that the plugin runs on. */
  engines: { mortise: string; node?: string }
  /** Plugins that must be running, by id and npm range. They start first and stop last. */
  requires?: Record<string, string>
  /** Plugins to use when a matching version is running. */
  optional?: Record<string, string>
  /** What roles can grant, as descriptions by `<plugin id>.<name>`. */
  permissions?: Record<string, string>
  /** `stop-first` is for a plugin that holds a port, lock or device. Default `overlap`. */
  upgrade?: 'overlap' | 'stop-first'
  /** `process` runs the plugin in a child process, so that its crash is its own. Default `none`. */
  isolation?: 'none' | 'process'
  /** The megabytes that such a process may use. Default 512. */
  memoryLimit?: number
  /** Leave the plugin idle, with none of its code loaded, until it is needed. */
  lazy?: boolean | LazyActivation
  /** Packages that `mortise build` ships beside the bundle instead of in it, such as native addons. */
  external?: string[]
  /** Each file's SHA-256, written by `mortise build`, so that the host knows when a copy is complete. */
  files?: Record<string, string>
}

/** What starts a lazy plugin, besides a request to one of its routes. */
export interface LazyActivation {
  /** Event ids or families. The plugin hears the event that started it. */
  events?: string[]
  /** The views to offer while idle, as titles by view id. Opening one starts the plugin. */
  views?: Record<string, string | { title: string; access?: string }>
  /**
   * Start on the first `services.get`, instead of before the first dependent starts.
   * `get` cannot wait, so the entry must be CommonJS and `activate` synchronous.
   */
  services?: boolean
}
