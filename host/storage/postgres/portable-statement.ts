import { portableTable, type TableChange } from './portable-tables.ts'
import { isBlank, quoteName, tokensOf } from './sql-text.ts'

export interface PortableStatement {
  readonly sql: string
  /** `session` changes the connection itself, and `drop` is of a table. */
  readonly effect: 'read' | 'write' | 'define' | 'drop' | 'savepoint' | 'session'
  readonly change?: TableChange
}

/** Prepares a plugin's SQL for PostgreSQL, so that what was written against SQLite does the same there. */
export function portableStatement(text: string): PortableStatement {
  const words: string[] = []
  const sql = tokensOf(text)
    .map((token) => {
      if (isBlank(token)) return token
      const [before, word] = [words.at(-1), token.toLowerCase()]
      words.push(word)
      // SQLite's `like` ignores the case of ASCII letters. After a bracket or comma the word copies a table.
      if (word === 'like' && before !== '(' && before !== ',') return 'ilike'
      return token.length > 1 && token.startsWith('`') ? quoteName(token.slice(1, -1)) : token
    })
    .join('')
  const effect = effectOf(words)
  const change = effect === 'define' && words[1] === 'table' ? portableTable(sql) : undefined
  return { sql: change?.sql ?? sql, effect, change }
}

function effectOf(words: readonly string[]): PortableStatement['effect'] {
  const first = words.find((word) => word !== '(') ?? ''
  if (first === 'drop' && words[1] === 'table') return 'drop'
  if (/^(create|alter|drop)$/.test(first)) return 'define'
  if (/^(savepoint|release|rollback)$/.test(first)) return 'savepoint'
  if (/^(set|reset|listen|prepare|declare)$/.test(first) || words.includes('set_config')) return 'session'
  const writes = words.some((word) => /^(insert|update|delete|merge|into)$/.test(word))
  return /^(select|with|values|table|show|explain)$/.test(first) && !writes ? 'read' : 'write'
}
