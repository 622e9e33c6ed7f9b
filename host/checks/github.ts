import type { Finding } from './findings.ts'

const escaped = (text: string, special: RegExp) => text.replace(special, (character) => encodeURIComponent(character))

/** Other control characters have no escape, and could drive a terminal that shows the log. */
const plain = (text: string) => text.replace(/(?![\r\n])\p{Cc}/gu, ' ')

/** A GitHub Actions workflow command. Whatever a plugin's files say stays inside this one line. */
export function annotationFor({ level, code, subject, text, file, line, column }: Finding): string {
  const properties = Object.entries({ file, line, col: column, title: `${code} (${subject})` })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${escaped(plain(String(value)), /[%\r\n:,]/g)}`)
  return `::${level === 'note' ? 'notice' : level} ${properties.join(',')}::${escaped(plain(text), /[%\r\n]/g)}`
}
