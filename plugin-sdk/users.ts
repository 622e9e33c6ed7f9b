import type { ServiceToken } from './services.ts'

/** `'public'` for anyone, signed in or not; otherwise the permission that the caller must have. */
export type Access = 'public' | (string & {})

/** Someone who is signed in. */
export interface User {
  readonly id: string
  readonly name: string
  /** The check that the host itself makes, as of now. Administrators have every permission. */
  can(permission: string): boolean
}

/** For scoped services: the user of the request or view that they were made for, if there is one. */
export const CurrentUser: ServiceToken<User | undefined> = { id: 'host.user' }
