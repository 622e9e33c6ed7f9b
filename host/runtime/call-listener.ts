import { problemFromThrown } from '../problems/thrown.ts'
import type { PluginScope } from './capability.ts'

/** Calls into a plugin. Its disposal waits for the call, and a failure goes to its problems. */
export async function callListener(plugin: PluginScope, what: string, call: () => unknown): Promise<void> {
  plugin.enter()
  try {
    await call()
  } catch (thrown) {
    plugin.report(
      problemFromThrown(thrown, 'HANDLER_FAILED', `${what} failed`, 'Fix it. The rest of the plugin goes on.'),
    )
  } finally {
    plugin.leave()
  }
}
