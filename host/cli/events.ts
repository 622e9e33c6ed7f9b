import { createInterface } from 'node:readline'
import type { EventMap, TracedEvent } from '../events/trace-records.ts'
import { connect, type Flags } from './host-client.ts'
import { print } from './operate.ts'
import { formatTable, printable } from './report.ts'

export async function events(patterns: readonly string[], flags: Flags): Promise<number> {
  const host = connect(flags)
  if (flags.map) {
    const answer = await host.call<{ events: EventMap }>('GET', '/api/events/map')
    const rows = answer.events.map(({ type, publishers, listeners, responders }) => [
      type,
      ...[publishers, listeners, responders].map((ids) => ids.join(', ') || '-'),
    ])
    print(flags, answer, () => formatTable([['EVENT', 'PUBLISHED BY', 'HEARD BY', 'ANSWERED BY'], ...rows]))
    return 0
  }
  const query = new URLSearchParams({ events: patterns.join() || '*', payloads: String(flags.payloads === true) })
  const input = await host.stream(`/api/events/trace?${query}`)
  console.error('Following events. Press Ctrl-C to stop.')
  const lines = createInterface({ input })
  process.stdout.on('error', () => process.exit(0))
  lines.on('line', (line) => {
    if (line.startsWith('data: '))
      console.log(flags.format === 'json' ? line.slice(6) : format(JSON.parse(line.slice(6))))
  })
  await new Promise((ended) => lines.on('close', ended).on('error', ended))
  console.error('mortise: the host ended the stream; it has stopped, or this reader fell too far behind.')
  return 1
}

function format({ id, at, type, source, cause, suppressedBy, handlers, payload }: TracedEvent): string {
  const lines = [
    `${at.slice(11, 23)} #${id} ${type} from ${source}${cause ? `, caused by #${cause.id} ${cause.type}` : ''}`,
  ]
  if (payload !== undefined) lines.push(`    ${JSON.stringify(payload)}`)
  if (suppressedBy) lines.push(`    suppressed by ${suppressedBy}`)
  else if (handlers.length === 0) lines.push('    no handlers')
  for (const { plugin, ms, error } of handlers)
    lines.push(
      `    ${plugin}  ${ms === null ? 'still running' : `${ms.toFixed(2)} ms`}${error ? `  failed: ${error}` : ''}`,
    )
  return lines.map(printable).join('\n')
}
