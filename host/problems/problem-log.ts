import type { Problem } from './problem.ts'

const KEPT = 10

/** The latest few distinct problems of something that keeps running. */
export class ProblemLog {
  #problems: readonly Problem[] = []

  /** Returns whether the problem is new. */
  add(problem: Problem): boolean {
    if (this.#problems.some(({ code, message }) => code === problem.code && message === problem.message)) return false
    this.#problems = [...this.#problems, problem].slice(-KEPT)
    return true
  }

  list(): readonly Problem[] {
    return this.#problems
  }
}
