export interface Location {
  readonly file?: string
  readonly line?: number
  readonly column?: number
}

/** Something wrong: what, where, and what to do about it. */
export interface Problem extends Location {
  /** Stable across releases. */
  readonly code: string
  readonly severity: 'error' | 'warning'
  readonly message: string
  readonly hint: string
  readonly stack?: string
}

export function error(code: string, message: string, hint: string, at?: Location): Problem {
  return { code, severity: 'error', message, hint, ...at }
}

export function warning(code: string, message: string, hint: string, at?: Location): Problem {
  return { code, severity: 'warning', message, hint, ...at }
}

export function isError(problem: Problem): boolean {
  return problem.severity === 'error'
}

export function formatLocation({ file, line, column }: Location): string {
  return [file, line, column].filter((part) => part !== undefined).join(':')
}
