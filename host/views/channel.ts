import type { Notice, Question } from '../../plugin-sdk/index.ts'
import type { Caller } from '../accounts/access.ts'
import type { EventEnvelope } from '../messages/envelopes.ts'
import { MortiseError } from '../problems/mortise-error.ts'
import { describeThrown, propertyOf } from '../problems/thrown.ts'
import { type MemberAddress, type ShownError, type ViewMessage, type ViewTarget, WITHDRAWN } from './protocol.ts'

/** One browser tab, as a view-model reaches it. What is awaited is given up when `signal` aborts. */
export interface Tab {
  readonly user: Caller
  show(target: ViewTarget, signal: AbortSignal): Promise<unknown>
  confirm(question: Question, signal: AbortSignal): Promise<boolean>
  notify(notice: Notice): void
  navigate(target: ViewTarget): void
  broadcast(event: EventEnvelope): void
}

export interface Opening {
  readonly tab: Tab
  readonly params: unknown
  emit(message: ViewMessage): void
}

/** One open view, as its tab reaches it. What it is given is taken in order. */
export interface Channel {
  write(input: MemberAddress, value: unknown, seq: number): void
  run(command: MemberAddress, input: unknown): Promise<void>
  hear(event: EventEnvelope): void
  /** The user's permissions may have changed. */
  refresh(): void
  close(): void
}

export const VIEW_WITHDRAWN: ViewMessage = {
  type: 'failed',
  error: { code: WITHDRAWN, message: 'the view was taken away' },
}

/** The command did not run, so the browser may send it again once the view has reopened. */
export function viewClosed(): MortiseError {
  return new MortiseError('VIEW_CLOSED', 'the view is not open', 'Open it again.')
}

export function shownError(thrown: unknown): ShownError {
  const [code, hint] = [propertyOf(thrown, 'code'), propertyOf(thrown, 'hint')]
  return {
    message: thrown instanceof MortiseError ? thrown.message : describeThrown(thrown),
    ...(typeof code === 'string' && { code }),
    ...(typeof hint === 'string' && { hint }),
  }
}
