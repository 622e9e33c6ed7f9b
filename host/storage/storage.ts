import type { Kysely } from 'kysely'
import { unitOfWork } from '../../plugin-sdk/index.ts'
import type { Capability, Part, PluginScope } from '../runtime/capability.ts'
import type { ServicesCapability } from '../services/services.ts'
import { createKeyValueStore, type ValueTables } from './key-value.ts'
import { PluginDatabase } from './plugin-database.ts'
import type { Storage, Store } from './store.ts'
import { ScopeWork } from './unit-of-work.ts'

/** `ctx.db`, `ctx.kv`, migrations, and the unit of work. */
export class StorageCapability implements Capability {
  readonly #storage: Storage
  readonly #databases = new WeakMap<PluginScope, PluginDatabase>()
  /** How many instances of each plugin there are. The last to go closes the store. */
  readonly #instances = new Map<string, number>()

  constructor(storage: Storage, services: ServicesCapability) {
    this.#storage = storage
    const works = new WeakMap<object, ScopeWork>()
    services.addContextual(unitOfWork().id, (plugin, scope) => {
      const work = works.get(scope) ?? new ScopeWork()
      works.set(scope, work)
      return work.viewFor(this.databaseOf(plugin), scope.context === undefined)
    })
  }

  kindOf(id: string): Store['kind'] {
    return this.#storage.storeOf(id).kind
  }

  databaseOf(plugin: PluginScope): PluginDatabase {
    return this.#databases.get(plugin) as PluginDatabase
  }

  attach(plugin: PluginScope): Part {
    const { id } = plugin
    const store = this.#storage.storeOf(id)
    const database = new PluginDatabase(plugin, store)
    this.#databases.set(plugin, database)
    this.#instances.set(id, (this.#instances.get(id) ?? 0) + 1)
    plugin.cleanup.addStep(async () => {
      await database.close()
      const left = (this.#instances.get(id) ?? 1) - 1
      this.#instances.set(id, left)
      if (left > 0) return
      this.#instances.delete(id)
      store.close()
    })
    return {
      api: {
        get db() {
          return database.kysely
        },
        kv: createKeyValueStore(() => database.kysely as Kysely<ValueTables>),
      },
      setUp: ({ migrations }, stopFirst) => database.setUp(migrations ?? {}, stopFirst),
      seal: () => database.seal(),
    }
  }
}
