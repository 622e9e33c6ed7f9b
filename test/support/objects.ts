import { createWorld } from './world.ts'

/** Starts a host on plugins given as `{ id: activate }` or `{ id: [manifest, activate] }`. `world.ctx` has their contexts. */
export async function hostOf(plugins, options) {
  const ctx = {}
  const objects = Object.entries(plugins).map(([id, plugin]) => {
    const [manifest, activate, more] = Array.isArray(plugin) ? plugin : [{}, plugin]
    return {
      ...more,
      manifest: { id, version: '1.0.0', ...manifest },
      activate(context) {
        ctx[id] = context
        return activate?.(context)
      },
    }
  })
  const world = Object.assign(createWorld({ plugins: objects, ...options }), { ctx })
  await world.start()
  return world
}

export const PUBLIC = { config: { access: 'public' } }
