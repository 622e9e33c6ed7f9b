import { partsOf, splitAtCommas, termsOf } from './sql-text.ts'

/** What follows `alter table … add` for a foreign key, which is added apart since its target may not exist yet. */
export type Reference = string

export interface TableChange {
  readonly sql: string
  readonly table: string
  readonly creates: boolean
  readonly references: readonly Reference[]
  /** It has an integer key, which is to be filled in as SQLite would. */
  readonly keyed: boolean
}

/** Each type holds what SQLite's type of that name does, and text sorts by its bytes as it does there. */
const TYPES: readonly (readonly [RegExp, string])[] = [
  [/^(integer|(tiny|small|medium|big)?int[248]?)( \(.*\))?( unsigned)?$/, 'bigint'],
  [/^(real|float[48]?|double( precision)?)( \(.*\))?$/, 'double precision'],
  [/^(blob|(var)?binary)( \(.*\))?$/, 'bytea'],
  [/^(|text|clob|n?(var)?char|character( varying)?|uuid|json|date|time|datetime|timestamp)( \(.*\))?$/, 'text'],
]
const AFTER_TYPE =
  /^(constraint|primary|not|null|unique|check|default|collate|references|generated|as|auto_?increment)$/i
const TABLE_CONSTRAINT = /^(constraint|primary|unique|check|foreign|exclude|like)$/i
const REFERENCE_OPTION =
  /^(on (delete|update) (set null|set default|cascade|restrict|no action)|match \w+|(not )?deferrable|initially \w+)(?= |$)/i
const SQLITE_TIMES: Readonly<Record<string, string>> = {
  current_timestamp: 'YYYY-MM-DD HH24:MI:SS',
  "datetime('now')": 'YYYY-MM-DD HH24:MI:SS',
  current_date: 'YYYY-MM-DD',
  current_time: 'HH24:MI:SS',
}

const indexOfWord = (terms: readonly string[], word: string) => terms.findIndex((term) => term.toLowerCase() === word)
const bare = (name = '') => name.replaceAll('"', '').toLowerCase()

/** Rewrites `create table` and `alter table … add column`, so that they mean what they do to SQLite. */
export function portableTable(sql: string): TableChange | undefined {
  const terms = termsOf(sql)
  const list = terms.findIndex((term) => term.startsWith('('))
  const references: Reference[] = []
  if (/^create table (if not exists )?$/i.test(`${terms.slice(0, list - 1).join(' ')} `) && list > 0) {
    const parts = partsOf(terms[list] as string).filter((part) => part.length > 0)
    const key = soleKeyOf(parts)
    const written = parts.flatMap((part) =>
      TABLE_CONSTRAINT.test(part[0] ?? '') ? constraint(part, references) : column(part, references, key),
    )
    const tail = terms.slice(list + 1).join(' ')
    const head = terms.slice(0, list).join(' ')
    return {
      sql: `${head} (${written.join(', ')}) ${/^(without rowid|strict|[ ,])*$/i.test(tail) ? '' : tail}`,
      table: terms[list - 1] as string,
      creates: true,
      references,
      keyed: key !== undefined,
    }
  }
  const [alter, kind, table, ...rest] = terms
  if (`${alter} ${kind}`.toLowerCase() !== 'alter table' || table === undefined) return undefined
  const actions = splitAtCommas(rest).map((action) => {
    const start = indexOfWord(action, 'column') === 1 ? 2 : 1
    const plain = indexOfWord(action, 'add') === 0 && !TABLE_CONSTRAINT.test(action[start] ?? '')
    return plain && indexOfWord(action, 'if') !== start
      ? `add column ${column(action.slice(start), references)}`
      : action.join(' ')
  })
  return { sql: `alter table ${table} ${actions.join(', ')}`, table, creates: false, references, keyed: false }
}

/** The column that SQLite would fill in: the only one of the primary key, if its type is `integer`. */
function soleKeyOf(parts: readonly string[][]): string | undefined {
  const holder = parts.find((part) => indexOfWord(part, 'primary') >= 0) ?? []
  const listed = TABLE_CONSTRAINT.test(holder[0] ?? '') ? partsOf(holder[indexOfWord(holder, 'primary') + 2] ?? '') : []
  if (listed.length > 1) return undefined
  const name = bare((listed[0] ?? holder)[0])
  const definition = parts.find((part) => bare(part[0]) === name) ?? []
  const ownDefault = indexOfWord(definition, 'generated') >= 0 || indexOfWord(definition, 'default') >= 0
  return indexOfWord(definition, 'integer') === 1 && !ownDefault ? name : undefined
}

function constraint(terms: readonly string[], references: Reference[]): string[] {
  if (indexOfWord(terms, 'references') < 0) return [terms.join(' ')]
  references.push(terms.join(' '))
  return []
}

function column([name = '', ...terms]: readonly string[], references: Reference[], key?: string): string {
  const typeEnd = terms.findIndex((term) => AFTER_TYPE.test(term))
  const rest = typeEnd < 0 ? [] : terms.splice(typeEnd).filter((term) => !/^auto_?increment$/i.test(term))
  const given = terms.join(' ')
  const type = TYPES.find(([pattern]) => pattern.test(given.toLowerCase()))?.[1] ?? given

  const at = indexOfWord(rest, 'references')
  if (at >= 0) {
    let end = at + (rest[at + 2]?.startsWith('(') ? 3 : 2)
    const option = () => REFERENCE_OPTION.exec(rest.slice(end).join(' '))?.[0]
    for (let words = option(); words; words = option()) end += words.split(' ').length
    const clause = rest.splice(at, end - at)
    const label = rest[at - 2]?.toLowerCase() === 'constraint' ? rest.splice(at - 2, 2) : []
    references.push([...label, `foreign key (${name})`, ...clause].join(' '))
  }
  const value = indexOfWord(rest, 'default') + 1
  if (value > 0) rest[value] = defaultOf(rest[value] ?? '', type.toLowerCase())

  const collation = type === 'text' && indexOfWord(rest, 'collate') < 0 ? ['collate "C"'] : []
  const identity = bare(name) === key ? ['generated by default as identity'] : []
  return [name, type, ...collation, ...identity, ...rest].join(' ')
}

function defaultOf(value: string, type: string): string {
  const word = value
    .toLowerCase()
    .replace(/\s/g, '')
    .replace(/^\((.*)\)$/, '$1')
  if (type === 'text' && Object.hasOwn(SQLITE_TIMES, word)) {
    return `to_char(now() at time zone 'utc', '${SQLITE_TIMES[word]}')`
  }
  if (word === 'unixepoch()') return 'floor(extract(epoch from now()))'
  if (type === 'bigint' && /^(true|false)$/.test(word)) return word === 'true' ? '1' : '0'
  return type.startsWith('bool') && /^[01]$/.test(word) ? `'${word}'` : value
}
