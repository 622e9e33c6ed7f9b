import type { Problem } from './problem.ts'

export interface ErrorDetails {
  readonly plugin?: string
  readonly cause?: unknown
  /** The separate problems behind the error, when there are several. */
  readonly problems?: readonly Problem[]
  /** The HTTP status to answer with, if the error ends a request. */
  readonly statusCode?: number
}

/** An error with a stable code and a next step. */
export class MortiseError extends Error {
  override readonly name: string = 'MortiseError'
  readonly code: string
  readonly hint: string
  readonly plugin: string | undefined
  readonly problems: readonly Problem[]
  readonly statusCode: number | undefined

  constructor(code: string, message: string, hint: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause })
    this.code = code
    this.hint = hint
    this.plugin = details.plugin
    this.problems = details.problems ?? []
    this.statusCode = details.statusCode
  }
}
