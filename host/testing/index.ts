export type { Actor, TestUser, TestView } from './actor.ts'
export { createTestHost, type TestHost, type TestHostOptions, withTestHost } from './test-host.ts'
