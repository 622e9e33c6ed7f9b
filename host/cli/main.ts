#!/usr/bin/env node
import { CommanderError } from 'commander'
import { MortiseError } from '../problems/mortise-error.ts'
import { keepTicksFast } from '../runtime/fast-ticks.ts'
import { createProgram } from './program.ts'
import { formatProblem, printable } from './report.ts'

const WRONG_CALL = 2

keepTicksFast()
// As in `mortise status | head`: the reader has all that it wants.
process.stdout.on('error', () => {})

try {
  await createProgram((status) => {
    process.exitCode = status
  }).parseAsync()
} catch (thrown) {
  if (thrown instanceof CommanderError) process.exitCode = thrown.exitCode === 0 ? 0 : WRONG_CALL
  else if (thrown instanceof MortiseError) {
    const { code, message, hint, problems } = thrown
    const advice = hint && `; ${hint.charAt(0).toLowerCase()}${hint.slice(1)}`
    const report = problems.map((problem) => formatProblem(message, problem)).join('\n\n')
    console.error(report || printable(`mortise: ${message}${advice}`))
    process.exitCode = code === 'USAGE' || code === 'CONFIG_INVALID' ? WRONG_CALL : 1
  } else throw thrown
}
