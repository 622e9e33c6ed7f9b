const TOOL_FOLDERS =
  /^(\.git|\.hg|\.svn|\.idea|\.vscode|__MACOSX|@eaDir|\$RECYCLE\.BIN|System Volume Information|lost\+found)$/i
const TOOL_FILES = /^(\.DS_Store|Thumbs\.db|desktop\.ini|Icon\r|\._.*|\.#.*|#.*#|\..*\.sw[a-p]|.*~|\.nfs[0-9a-f]+)$/i

/** What operating systems and editors leave inside a plugin. `..data` and its like are Kubernetes's. */
export function isLitter(name: string): boolean {
  return TOOL_FOLDERS.test(name) || TOOL_FILES.test(name) || name.startsWith('..')
}

/** Names beside plugins that are never plugins. Hidden folders are where tools stage a copy. */
export function isNeverPlugin(name: string): boolean {
  return name.startsWith('.') || name === 'node_modules' || TOOL_FOLDERS.test(name)
}
