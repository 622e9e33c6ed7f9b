import type { Logger } from 'pino'
import type { Plugin, PluginContext, Registration } from '../../plugin-sdk/index.ts'
import type { Build } from '../builds/build.ts'
import type { Problem } from '../problems/problem.ts'
import type { CleanupStack } from './cleanup-stack.ts'
import type { Loader } from './loader/load-plugin.ts'

/** One instance of a plugin, as the parts of its `ctx` see it. */
export interface PluginScope {
  readonly id: string
  readonly build: Build
  readonly log: Logger
  /** The very instances that this one was started against, which outlive it. */
  readonly links: ReadonlyMap<string, PluginScope>
  readonly cleanup: CleanupStack
  /** It has been disposed, so what it registers has no effect. */
  readonly stopped: boolean
  /** Brackets work that disposal must wait for. */
  enter(): void
  leave(): void
  /** Adds to the plugin's problems. */
  report(problem: Problem): void
  /** Starts an idle instance before returning, or throws. Does nothing to any other. */
  startNow(): void
}

/** One instance's share of a capability. What it owns goes on the instance's cleanup stack. */
export interface Part {
  readonly api: Partial<PluginContext>
  /** Runs before `activate`. Throwing refuses the build. `stopFirst` disposes the running instance ahead of the switch. */
  setUp?(module: Plugin, stopFirst: () => Promise<void>): Promise<unknown> | undefined
  /** Runs after `activate`, while nothing is visible. Throwing refuses the build. Skipped for a proven build. */
  prepare?(): Promise<unknown> | undefined
  /** The last step that may fail: the whole transaction has started well, so make lasting what was held back. */
  seal?(): Promise<unknown> | undefined
  /** Makes what was registered visible. Part of the switch, so it is synchronous and runs no plugin code. */
  commit?(): void
  /** The switch is over, and plugin code may run. */
  resume?(): void
  /** Takes no new work. Also part of the switch. */
  withdraw?(): void
  /** Drain time is over for open streams, or for everything. */
  interrupt?(what: 'streams' | 'everything'): void
}

/** A part of `ctx`. */
export interface Capability {
  attach(plugin: PluginScope): Part
  /** Says that the plugin's code runs elsewhere, by giving what gets it ready to load there. */
  loaderFor?(plugin: PluginScope): (() => Promise<Loader>) | undefined
  /** No instance of this plugin takes work for now, but one will. `wake` starts an idle one. */
  standBy?(plugin: PluginScope, wake: () => void): void
  /** Nothing stands for this id any longer. */
  vacate?(id: string): void
}

/** What a registration made too late returns. */
export const NO_EFFECT: Registration = { dispose() {} }
