import { once } from 'node:events'
import { pino } from 'pino'
import { DevHost } from '../authoring/dev-host.ts'
import { resolveOptions } from '../config/options.ts'
import { isError } from '../problems/problem.ts'
import { formatList, formatProblem, printable } from './report.ts'
import { createTerminalLog } from './terminal-log.ts'

export async function dev(dir: string, flags: { with?: string[]; port?: string; config?: string }): Promise<never> {
  const { options, configFile } = resolveOptions({ ...flags }, process.env)
  const terminal = createTerminalLog((text) => process.stdout.write(text))
  const host = new DevHost({
    ...{ dir, with: flags.with ?? [], port: options.port, config: configFile, env: process.env },
    logger: pino({ level: options.logLevel, base: null }, terminal),
    onBuilt(id, problems, ms) {
      const failed = problems.some(isError)
      for (const problem of problems)
        console.log(formatProblem(`${id} ${failed ? 'was not built' : 'has a warning'}`, problem))
      if (!failed && ms !== undefined) console.log(printable(`Built ${id} in ${Math.round(ms)} ms`))
    },
  })
  // A plugin prints stacks by itself too, with console.error or console.trace.
  for (const stream of [process.stdout, process.stderr]) {
    const write = stream.write.bind(stream) as (...args: unknown[]) => boolean
    stream.write = (chunk: unknown, ...rest: unknown[]) =>
      write(typeof chunk === 'string' ? host.inSourceTerms(chunk) : chunk, ...rest)
  }
  const interrupted = Promise.race(['SIGINT', 'SIGTERM', 'SIGHUP'].map((signal) => once(process, signal)))
  try {
    const started = await host.start()
    terminal.starting = false
    console.log(
      `\n${formatList(started.host.list())}\n\nOpen ${started.link}\nFor curl: -H "Authorization: Bearer ${host.token}"\nIt rebuilds when you save. Nothing is kept when it stops.\n`,
    )
    // npm passes on the Ctrl-C that the terminal has already delivered.
    process.on('SIGINT', () => {})
    await interrupted
  } finally {
    await host.stop()
  }
  return process.exit(0)
}
