/** What the shell gives plugins' views through its import map, so that a page has one copy of each. */
export const SHARED_MODULES: readonly string[] = [
  'preact',
  'preact/hooks',
  'preact/jsx-runtime',
  '@preact/signals',
  'mortise/plugin-sdk/ui',
]
