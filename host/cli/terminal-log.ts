import type { DestinationStream } from 'pino'
import type { Problem } from '../problems/problem.ts'
import { formatProblem, printable } from './report.ts'

const LEVELS: Record<number, string> = { 40: 'warning: ', 50: 'error: ', 60: 'error: ' }

/** The host's own frames would crowd out the plugin's. */
const HOST_FRAME = /^\s+at .*[\\/]dist[\\/](host|command)[\\/]/

export interface TerminalLog extends DestinationStream {
  /** While the host starts, its own notes on plugins are left out, since the table then says it all. */
  starting: boolean
}

/** Turns the log's JSON into lines for a person. */
export function createTerminalLog(write: (text: string) => void): TerminalLog {
  const log: TerminalLog = {
    starting: true,
    write(json) {
      const { level, time, msg = '', plugin, problems, err, lifecycle, version: _version, ...rest } = JSON.parse(json)
      if (log.starting && (lifecycle || problems)) return
      const clock = new Date(time).toTimeString().slice(0, 8)
      if (Array.isArray(problems)) {
        for (const problem of problems as Problem[]) write(`${formatProblem(`${clock} ${msg}`, problem)}\n`)
        return
      }
      const source = plugin && !lifecycle ? `[${plugin}] ` : ''
      const fields = Object.keys(rest).length > 0 ? ` ${JSON.stringify(rest)}` : ''
      const stack = String(err?.stack ?? '')
        .split('\n')
        .filter((line) => line && !HOST_FRAME.test(line))
        .slice(0, 6)
      const lines = [`${clock} ${source}${LEVELS[level] ?? ''}${msg}${fields}`, ...stack.map((line) => `  ${line}`)]
      write(`${lines.map(printable).join('\n')}\n`)
    },
  }
  return log
}
