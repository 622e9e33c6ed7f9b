/** `'public'` for anyone, signed in or not; otherwise the permission that the caller must have. */
export type Access = 'public' | (string & {})

/** Someone who is signed in. */
export interface User {
  readonly id: string
  readonly name: string
  /** The check that the host makes for routes and views. Administrators have every permission. */
  can(permission: string): boolean
}
