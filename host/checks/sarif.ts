import { isAbsolute, sep } from 'node:path'
import { pathToFileURL } from 'node:url'
import { HOST_VERSION } from '../package-info.ts'
import type { Finding } from './findings.ts'

const ROOT = '%SRCROOT%'

/** A SARIF 2.1.0 log, with one rule for each problem code. Files are named from `base`. */
export function sarifLog(findings: readonly Finding[], base: string): object {
  const codes = [...new Set(findings.map(({ code }) => code))].sort()
  const rules = codes.map((id) => ({
    id,
    shortDescription: { text: `${id.charAt(0)}${id.slice(1).toLowerCase().replaceAll('_', ' ')}` },
  }))
  const results = findings.map(({ code, level, text, file, line, column }) => ({
    ruleId: code,
    ruleIndex: codes.indexOf(code),
    level,
    // Brackets would make a link of what a plugin's files say.
    message: { text: text.replace(/\[([^[\]]*)\](?=\()/g, '\\[$1\\]') },
    locations: [
      {
        physicalLocation: {
          artifactLocation: artifactAt(file),
          ...(line !== undefined && { region: { startLine: line, startColumn: column } }),
        },
      },
    ],
  }))
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [
      {
        tool: { driver: { name: 'Mortise', semanticVersion: HOST_VERSION, rules } },
        originalUriBaseIds: { [ROOT]: { uri: pathToFileURL(base + sep).href } },
        columnKind: 'utf16CodeUnits',
        results,
      },
    ],
  }
}

function artifactAt(file: string): object {
  if (isAbsolute(file)) return { uri: pathToFileURL(file).href }
  // The trip through bytes mends a lone surrogate, which cannot be encoded.
  return { uri: Buffer.from(file).toString().split('/').map(encodeURIComponent).join('/'), uriBaseId: ROOT }
}
