import { getNodeValue, type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser'
import { error, type Location, type Problem, warning } from '../problems/problem.ts'
import { decodeText } from './decode.ts'

export type JsonPath = readonly PropertyKey[]

/** A kind of file that people edit. */
export interface DocumentKind {
  /** Starts each problem's code, as in `MANIFEST_SYNTAX`. */
  readonly code: string
  readonly noun: string
  /** The smallest valid file. */
  readonly example: string
  /** A top-level key whose values may be secret, so that no problem may quote them. */
  readonly concealed?: string
}

export interface JsonDocument {
  readonly kind: DocumentKind
  readonly value: Record<string, unknown>
  /** Where a value, or its key, stands. For a missing one, where the object that lacks it does. */
  locate(path: JsonPath, part?: 'key'): Location
  /** The value as it was typed. */
  source(path: JsonPath): string | undefined
}

export const DOCUMENT_BYTE_LIMIT: number = 256 * 1024

const SYNTAX: Record<string, string> = {
  PropertyNameExpected: 'a key in double quotes',
  ValueExpected: 'a value',
  ColonExpected: 'a colon',
  CommaExpected: 'a comma',
  CloseBraceExpected: 'a closing }',
  CloseBracketExpected: 'a closing ]',
  EndOfFileExpected: 'the end of the file',
  UnexpectedEndOfComment: 'the comment to be closed with */',
  UnexpectedEndOfString: 'a closing double quote',
  InvalidEscapeCharacter: 'each backslash to be doubled (or use /)',
  InvalidUnicode: 'each backslash to be doubled (or use /)',
  InvalidCharacter: 'text without a tab or other control character',
}
const MOST_SYNTAX_ERRORS = 10

export function tooLarge(kind: DocumentKind, file: string, bytes: number): Problem {
  const message = `the ${kind.noun} is ${Math.ceil(bytes / 1024)} KB, and the limit is ${DOCUMENT_BYTE_LIMIT / 1024} KB`
  return error(`${kind.code}_TOO_LARGE`, message, 'Move large data to a file of its own.', { file })
}

/** Reads JSON as people save it: in any usual encoding, with comments and trailing commas. */
export function parseDocument(
  bytes: Uint8Array,
  file: string,
  kind: DocumentKind,
): { document?: JsonDocument; problems: Problem[] } {
  if (bytes.length > DOCUMENT_BYTE_LIMIT) return { problems: [tooLarge(kind, file, bytes.length)] }
  const { text, guessedAt } = decodeText(bytes)
  const at = locator(text, file)
  const example = `A valid ${kind.noun}: ${kind.example}`
  const refuse = (code: string, message: string) => ({
    problems: [error(`${kind.code}_${code}`, message, example, at(0))],
  })

  const errors: ParseError[] = []
  let root: Node | undefined
  let value: Record<string, unknown>
  try {
    root = parseTree(withPlainSpaces(text), errors, { allowTrailingComma: true, allowEmptyContent: true })
    value = root && getNodeValue(root)
  } catch {
    return refuse('SYNTAX', `the ${kind.noun} is nested too deeply to read`)
  }
  const problems: Problem[] = []
  if (guessedAt !== undefined) {
    const message = `the ${kind.noun} is not UTF-8, so it was read as Windows-1252`
    problems.push(warning(`${kind.code}_ENCODING`, message, 'Save it as UTF-8.', at(guessedAt)))
  }
  if (errors.length > 0) return { problems: [...problems, ...syntaxProblems(errors, text, at, kind)] }
  if (!root) return refuse('EMPTY', `the ${kind.noun} is empty`)
  if (root.type !== 'object') return refuse('INVALID', `the ${kind.noun} must be an object, but found ${root.type}`)

  const members = indexMembers(root, (key) => {
    const message = `"${key.value}" is given twice, and the last one counts`
    problems.push(warning(`${kind.code}_DUPLICATE_KEY`, message, 'Remove one of them.', at(key.offset)))
  })
  const find = (path: JsonPath): { node: Node; exact: boolean } => {
    let node = root
    for (const step of path) {
      const child = node.type === 'array' ? node.children?.[Number(step)] : members.get(node)?.get(String(step))
      if (!child) return { node, exact: false }
      node = child
    }
    return { node, exact: true }
  }
  const document: JsonDocument = {
    kind,
    value,
    locate(path, part) {
      const { node } = find(path)
      return at(part === 'key' && node.parent?.type === 'property' ? node.parent.offset : node.offset)
    },
    source(path) {
      const { node, exact } = find(path)
      if (exact && path[0] === kind.concealed) return `a value of type ${node.type}`
      return exact ? shorten(text.slice(node.offset, node.offset + node.length)) : undefined
    },
  }
  return { document, problems }
}

/** Text pasted from a web page is indented with no-break spaces. Those inside strings are meant. */
function withPlainSpaces(text: string): string {
  if (!text.includes('\u00a0')) return text
  return text.replace(/"(?:[^"\\\n]|\\.)*"?|\u00a0/g, (match) => (match === '\u00a0' ? ' ' : match))
}

function indexMembers(root: Node, onDuplicate: (key: Node) => void): Map<Node, Map<string, Node>> {
  const index = new Map<Node, Map<string, Node>>()
  const queue = [root]
  for (const node of queue) {
    const members = new Map<string, Node>()
    for (const child of node.children ?? []) {
      const [key, value] = child.type === 'property' ? (child.children ?? []) : [undefined, child]
      if (value?.children) queue.push(value)
      if (!key || !value) continue
      if (members.has(key.value)) onDuplicate(key)
      members.set(key.value, value)
    }
    index.set(node, members)
  }
  return index
}

function syntaxProblems(
  errors: ParseError[],
  text: string,
  at: (offset: number) => Location,
  kind: DocumentKind,
): Problem[] {
  // The parser's complaints after the first on a line are echoes of that one.
  const byLine = new Map<number | undefined, Problem>()
  for (const { error: code, offset, length } of errors) {
    const location = at(offset)
    if (byLine.has(location.line)) continue
    const quotable = kind.concealed === undefined || !text.slice(0, offset).includes(kind.concealed)
    const quoted = quotable ? shorten(text.slice(offset, offset + length)) : 'something else'
    const found = offset < text.length ? quoted : 'the end of the file'
    const expected = SYNTAX[printParseErrorCode(code)] ?? 'JSON, with text in straight double quotes'
    const hint = `A valid ${kind.noun}: ${kind.example}`
    byLine.set(location.line, error(`${kind.code}_SYNTAX`, `expected ${expected}, but found ${found}`, hint, location))
    if (byLine.size === MOST_SYNTAX_ERRORS) break
  }
  return [...byLine.values()]
}

function locator(text: string, file: string): (offset: number) => Location {
  const starts = [0, ...Array.from(text.matchAll(/\r{0,2}\n|\r/g), (match) => match.index + match[0].length)]
  return (offset) => {
    let [low, high] = [0, starts.length - 1]
    while (low < high) {
      const middle = Math.ceil((low + high) / 2)
      if ((starts[middle] ?? 0) <= offset) low = middle
      else high = middle - 1
    }
    return { file, line: low + 1, column: offset - (starts[low] ?? 0) + 1 }
  }
}

function shorten(source: string): string {
  const flat = source.slice(0, 500).replace(/\s+/g, ' ')
  return flat.length > 60 ? `${flat.slice(0, 60)}…` : flat
}
