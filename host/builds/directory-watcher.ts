import { type FSWatcher, watch } from 'node:fs'

/**
 * Watches sets of directories, each under a key. A notification is only a reason to look, and the scan
 * already knows every directory, so plain `fs.watch` is enough. What it misses, the periodic rescan finds.
 */
export class DirectoryWatcher {
  readonly #watchers = new Map<string, FSWatcher[]>()

  /** Replaces what `key` watched before. Watches are always made anew, as a directory may have been swapped. */
  watch(key: string, directories: readonly string[], onChange: (name: string | null) => void): void {
    const before = this.#watchers.get(key) ?? []
    const watchers = directories.flatMap((directory) => {
      try {
        return [watch(directory, (_event, name) => onChange(name)).on('error', () => onChange(null))]
      } catch {
        return []
      }
    })
    if (watchers.length > 0) this.#watchers.set(key, watchers)
    else this.#watchers.delete(key)
    for (const watcher of before) watcher.close()
  }

  close(): void {
    for (const watchers of this.#watchers.values()) for (const watcher of watchers) watcher.close()
    this.#watchers.clear()
  }
}
