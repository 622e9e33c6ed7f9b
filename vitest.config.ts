import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

export default defineConfig({
  resolve: {
    alias: {
      'mortise/plugin-sdk': fileURLToPath(new URL('plugin-sdk/index.ts', import.meta.url)),
      'mortise/testing': fileURLToPath(new URL('dist/host/testing/index.js', import.meta.url)),
    },
  },
  test: {
    include: ['test/**/*.test.ts', 'plugins/*/test/*.test.ts'],
    maxWorkers: 2,
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 15_000, interval: 15 } },
    // The loader's import() must be Node's own, so the built host is what the tests run.
    server: { deps: { external: [/\/dist\//] } },
  },
})
