// biome-ignore-all format: a table, with one change to a line
// biome-ignore-all lint/suspicious/noTemplateCurlyInString: the strings are TypeScript
// Changes to a plugin's API. In each, «old¦new» marks what differs, and `$` stands for an id of the row's own.
// A row is the level, its name, the API, and a consumer. The consumer of a major compiles only against the old
// build, that of a minor uses only what was there before, and `gains`, where given, compiles only against the new.

const service = (members, more = '') => `${more}\nexport interface S { ${members} }\nexport const T = defineService<S>('$')`
const point = (members, more = '') =>
  `${more}\nexport interface P { ${members} }\nexport const T = defineExtensionPoint<P>('$')`
const event = (shape) => `export const T = defineEvent('$', z.object({ ${shape} }))`
const request = (input, output, id = '$.answered') =>
  `export const T = defineRequest('${id}', { input: z.object({ ${input} }), output: z.object({ ${output} }) })`
const family = (members) => `const A = defineEvent('$.a', z.object({ a: z.string() }))
  const B = defineEvent('$.b', z.object({ b: z.string() }))
  export const T = defineFamily('$.*', [${members}])`
const known = (members) => `export interface R { ${members} }
  declare module 'mortise/plugin-sdk' { interface KnownEvents { '$': R } }`
const asks = (input, code = '') => `const answer = await ctx.events.request(api.T, ${input}); ${code}`
const calls = (code) => `const s = ctx.services.get(api.T); ${code}`
const adds = (value) => `ctx.extensions.add(api.T, ${value} satisfies api.P)`
const hears = (code) => `ctx.events.on(api.T, (e) => { ${code} })`

const ROWS = [
  ['none', 'members reordered', service('«a(): 1; b(): 2¦b(): 2; a(): 1»'), calls('s.a(); s.b()')],
  ['none', 'a method written as a property', service('«f(x: string): void¦f: (x: string) => void»'), calls('s.f("")')],
  ['none', 'a type given a name', service('f(): «{ a: 1 }¦Named»', '«¦interface Named { a: 1 }»'), calls('s.f().a')],
  ['none', 'an array written another way', service('f(): «string[]¦Array<string>»'), calls('s.f().push("")')],
  ['none', 'a type parameter renamed', service('f<«A¦B»>(x: «A¦B»): «A¦B»[]'), calls('s.f(1)[0].toFixed()')],
  ['none', 'a private member changed', 'export class C { private «a¦b» = 1; #«c¦d» = 1; m(o: C) { return o } }', 'new api.C().m(new api.C())'],
  ['none', 'members moved to a base', `«¦interface B { a: 1 }»\nexport interface I «{ a: 1;¦extends B {» b: 2 }`, 'const i: api.I = { a: 1, b: 2 }'],
  ['none', 'a recursive type reordered', service('f(j: Json): Json', 'export type Json = «string | Json[]¦Json[] | string» | { [key: string]: Json }'), calls('s.f([{ a: "" }])')],
  ['none', 'computed types over a reordered map', service('f<K extends keyof M>(k: K, p: Partial<Pick<M, K>>): M[K] extends string ? `x${K}` : { [P in K]: M[P] }', 'interface M { «a: string; b: 1¦b: 1; a: string» }'), calls('s.f("b", {}).b')],
  ['none', 'an unfolding type reordered', service('l: L<string>', 'interface L<A> { map<B>(f: (a: A) => B): L<B>; «nest(): L<A[]>; self(): this¦self(): this; nest(): L<A[]>» }'), calls('s.l.map(Number).nest()')],
  ['none', 'an enum and a branded id spelled otherwise', service('f(id: Id, e: E): E', 'export enum E { «A, B¦B = 1, A = 0» }\ndeclare const brand: unique symbol\nexport type Id = string & «¦(»{ [brand]: true }«¦)»'), calls('s.f("" as api.Id, api.E.A)')],
  ['patch', 'a parameter renamed', service('f(«name¦title»: string): void'), calls('s.f("")')],
  ['patch', 'a comment added to a method', service('«¦\n/** Does it. */\n» f(): void'), calls('s.f()')],
  ['patch', 'an export deprecated', '«¦/** @deprecated */»\nexport const N: number = 1', 'api.N.toFixed()'],

  ['minor', 'a method added', service('f(): void«¦; g(): void»'), calls('s.f()'), calls('s.g()')],
  ['minor', 'an export added', 'export const A = 1«¦\nexport const B = 2»', 'api.A', 'api.B'],
  ['minor', 'an optional parameter added', service('f(a: 1«¦, b?: 2»): void'), calls('s.f(1)'), calls('s.f(1, 2)')],
  ['minor', 'a parameter made optional', service('f(a«¦?»: 1): void'), calls('s.f(1)'), calls('s.f()')],
  ['minor', 'a parameter widened', service('f(a: string«¦ | number»): void'), calls('s.f("")'), calls('s.f(1)')],
  ['minor', 'a rest parameter added', service('f(«¦...»a: «1¦1[]»): void'), calls('s.f(1)'), calls('s.f(1, 1)')],
  ['minor', 'a result narrowed', service('f(): string« | null¦»'), calls('s.f()?.length'), calls('s.f().length')],
  ['minor', 'a result where there was none', service('f(): «void¦number»'), calls('const g: () => void = s.f'), calls('s.f() + 1')],
  ['minor', 'a field added to a promised result', service('f(): Promise<R[]>', 'export interface R { a: 1«¦; b: 2» }'), calls('(await s.f())[0].a'), calls('(await s.f())[0].b')],
  ['minor', 'an optional field added to an argument', service('f(o: O): void', 'export interface O { a: 1«¦; b?: 2» }'), calls('s.f({ a: 1 })'), calls('s.f({ a: 1, b: 2 })')],
  ['minor', 'a field of an argument made optional', service('f(o: { a«¦?»: 1 }): void'), calls('s.f({ a: 1 })'), calls('s.f({})')],
  ['minor', 'a field added to what is only written in part', service('f(o: Partial<O>): void', 'export interface O { a: 1«¦; b?: 2» }'), calls('s.f({ a: 1 })'), calls('s.f({ b: 2 })')],
  ['minor', 'a field added to what is read whole and written in part', service(`get(): R; f(r: Partial<R>): void; g(r: Pick<R, 'a'>): void`, 'export interface R { a: 1«¦; b: 2» }'), calls('s.f({ a: 1 }); s.g({ a: 1 })'), calls('s.get().b')],
  ['minor', 'a choice added to an optional argument', service('f(o?: Order): void', `export type Order = 'up' | 'down'«¦ | 'any'»`), calls('s.f("up")'), calls('s.f("any")')],
  ['minor', 'a read-only array accepted', service('f(a: «¦readonly »1[]): void'), calls('s.f([1])'), calls('const a: readonly 1[] = [1]; s.f(a)')],
  ['minor', 'an overload added', service('«¦f(a: number): number;» f(a: string): string'), calls('s.f("").length'), calls('s.f(1)')],
  ['minor', 'a callback told more', service('f(g: (a: 1«¦, b: 2») => void): void'), calls('s.f((a) => a)'), calls('s.f((a, b) => b)')],
  ['minor', 'a member made writable', service('«readonly ¦»a: number'), calls('s.a'), calls('s.a = 1')],
  ['minor', 'a type parameter added with a default', service('f«¦<V = unknown>»(): «unknown¦V»'), calls('s.f()'), calls('s.f<1>()')],
  ['minor', 'a constraint loosened', service('f<V extends string«¦ | number»>(v: V): V'), calls('s.f("")'), calls('s.f(1)')],
  ['minor', "a field added to a signal's value", service('v: ReadonlySignal<{ a: 1«¦; b: 2» }>'), calls('s.v.value.a'), calls('s.v.value.b')],
  ['minor', 'a field added to one choice', service(`f(): { kind: 'x'; a: 1«¦; c: 3» } | { kind: 'y'; b: 2 }`), calls('s.f().kind'), calls('const r = s.f(); r.kind === "x" && r.c')],
  ['minor', 'a field added to an event', event('a: z.string()«¦, b: z.number()»'), hears('e.a'), hears('e.b')],
  ['minor', "an event's field made required", event('a: z.string()«.optional()¦»'), hears('e.a?.length'), hears('e.a.length')],
  ['minor', 'a field added to an answer', request('', 'a: z.string()«¦, b: z.string()»'), asks('{}', 'answer.a'), asks('{}', 'answer.b')],
  ['minor', 'an optional field added to a request', request('a: z.string()«¦, b: z.string().optional()»', ''), asks('{ a: "" }'), asks('{ a: "", b: "" }')],
  ['minor', 'a field added to a known event', known('a: 1«¦; b: 2»'), `ctx.events.on('$', (e) => e.a)`, `ctx.events.on('$', (e) => e.b)`],
  ['minor', 'an optional member added to a point', point('a: 1«¦; b?: 2»'), adds('{ a: 1 }'), adds('{ a: 1, b: 2 }')],
  ['minor', "a point's method told more", point('f(row: { a: 1«¦; b: 2» }): void'), adds('{ f: (row) => row.a }'), adds('{ f: (row) => row.b }')],
  ['minor', "a point's method may be async", point('f(): string«¦ | Promise<string>»'), adds('{ f: () => "" }'), adds('{ f: async () => "" }')],
  ['minor', 'a member added to an enum that is written', service('f(e: E): void', 'export enum E { A = "a", Z = "z"«¦, B = "b"» }'), calls('s.f(api.E.A)'), calls('s.f(api.E.B)')],
  ['minor', 'a method added to a class with secrets', 'export class C { #a = 1; f() {} «¦g() {}» }', 'new api.C().f()', 'new api.C().g()'],

  ['major', 'an export removed', 'export const A = 1«\nexport const B = 2¦»', 'api.B'],
  ['major', 'a type renamed', 'export interface «A¦B» { a: 1 }', 'let a: api.A'],
  ['major', 'a class exported only as a type', 'class C {}\nexport «¦type »{ C }', 'new api.C()'],
  ['major', 'a method removed', service('f(): void«; g(): void¦»'), calls('s.g()')],
  ['major', 'an optional method removed', service('f(): void«; g?(): void¦»'), calls('s.g?.()')],
  ['major', 'a method made optional', service('f«¦?»(): void'), calls('s.f()')],
  ['major', 'a required parameter added', service('f(a: 1«¦, b: 2»): void'), calls('s.f(1)')],
  ['major', 'a parameter removed', service('f(a: 1«, b?: 2¦»): void'), calls('s.f(1, 2)')],
  ['major', 'a parameter made required', service('f(a«?¦»: 1): void'), calls('s.f()')],
  ['major', "a method's parameter narrowed, which bivariance forgives", service('f(a: string« | number¦»): void'), calls('s.f(1)')],
  ['major', 'undefined taken out of a parameter', service('f(a: string« | undefined¦»): void'), calls('s.f(undefined)')],
  ['major', 'parameters swapped', service('f(«a: string, b: number¦b: number, a: string»): void'), calls('s.f("", 1)')],
  ['major', 'a result that may be missing', service('f(): { a: 1 }«¦ | undefined»'), calls('s.f().a')],
  ['major', 'a result made a promise', service('f(): «string¦Promise<string>»'), calls('s.f().length')],
  ['major', 'a field added to what is written but for one field', service(`get(): R; f(r: Omit<R, 'id'>): void`, 'export interface R { id: 0; a: 1«¦; b: 2» }'), calls('s.f({ a: 1 })')],
  ['major', 'a method made async', service('f(): «void¦Promise<void>»'), calls('const g = (): void => { return s.f() }')],
  ['major', 'a result taken away', service('f(): «number¦void»'), calls('s.f() + 1')],
  ['major', 'a field retyped deep in a result', service('f(): Promise<Map<string, { a: { b: «string¦number» }[] }>>'), calls('(await s.f()).get("")?.a[0].b.length')],
  ['major', 'a field retyped in nested generics', service('b: B<B<B<B<«string¦number»>>>>', 'interface B<V> { v: V }'), calls('s.b.v.v.v.v.length')],
  ['major', 'an optional field removed from a result', service('f(): { a: 1«; b?: 2¦» }'), calls('s.f().b')],
  ['major', 'an optional field removed from an argument', service('f(o: { a: 1«; b?: 2¦» }): void'), calls('s.f({ a: 1, b: 2 })')],
  ['major', 'a required field added to an argument', service('f(o: { a: 1«¦; b: 2» }): void'), calls('s.f({ a: 1 })')],
  ['major', 'a field added to what is both read and written', service('get(): R; put(r: R): void', 'export interface R { a: 1«¦; b: 2» }'), calls('s.put({ a: 1 })')],
  ['major', 'a field added to a type that no token uses', 'export interface R { a: 1«¦; b: 2» }', 'const r: api.R = { a: 1 }'],
  ['major', 'a member made read-only', service('«¦readonly »a: number'), calls('s.a = 1')],
  ['major', 'a result wrapped in Readonly', service('f(): «R¦Readonly<R>»', 'interface R { a: number }'), calls('s.f().a = 1')],
  ['major', 'an array made read-only', service('f(): «¦readonly »1[]'), calls('s.f().push(1)')],
  ['major', 'a tuple shortened', service('f(): [1«, 2¦»]'), calls('s.f()[1]')],
  ['major', 'an index signature removed', service('f(): { «[key: string]: 1¦a: 1» }'), calls('s.f().z')],
  ['major', 'a choice added to a result', service('f(): State', `export type State = 'on' | 'off'«¦ | 'lost'»`), calls('const n: number = { on: 1, off: 0 }[s.f()]')],
  ['major', 'a choice taken from an argument', service(`f(a: { kind: 'x' }« | { kind: 'y' }¦» | { kind: 'z' }): void`), calls('s.f({ kind: "y" })')],
  ['major', 'an optional field removed from one choice', service(`f(): { kind: 'x'«; a?: 1¦» } | { kind: 'y' }`), calls('const r = s.f(); r.kind === "x" && r.a')],
  ['major', 'any made unknown', service('f(): «any¦unknown»'), calls('s.f().a')],
  ['major', 'any made exact in an argument', service('f(a: «any¦string»): void'), calls('s.f(1)')],
  ['major', 'an overload removed', service('f(a: string): 1«; f(a: number): 2¦»'), calls('s.f(1)')],
  ['major', 'a callback told less', service('f(g: (a: 1«, b: 2¦») => void): void'), calls('s.f((a, b) => b)')],
  ['major', 'a callback given more kinds', service('f(o: { g(a: string«¦ | null»): void }): void'), calls('s.f({ g: (a) => a.length })')],
  ['major', 'a constraint tightened', service('f<V«¦ extends string»>(v: V): V'), calls('s.f(1)')],
  ['major', 'a type parameter removed', service('f«<V = unknown>¦»(): «V¦unknown»'), calls('s.f<1>()')],
  ['major', 'a type parameter added to a type', 'export interface B<V«¦, W»> { v: V }', 'let b: api.B<1>'],
  ['major', 'an entry of a keyed map retyped', service('f<K extends keyof M>(k: K): M[K]', 'interface M { a: «string¦number»; b: 1 }'), calls('s.f("a").length')],
  ['major', 'a conditional type changed', 'export type C<V> = V extends string ? «1¦2» : 0', 'const c: api.C<""> = 1'],
  ['major', 'a mapped type changed', 'export type M<V> = { [K in keyof V]«?¦»: V[K] }', 'const m: api.M<{ a: 1 }> = {}'],
  ['major', 'a type guard lost', service('f(a: unknown): «a is string¦boolean»'), calls('const a: unknown = 1; s.f(a) && a.length')],
  ['major', 'a member removed from an enum', 'export enum E { A«, B¦» }', 'api.E.B'],
  ['major', "an enum's value changed", 'export enum E { A = "«a¦z»", B = "b" }', 'const a: `${api.E.A}` = "a"'],
  ['major', 'a constructor made private', 'export class C { «¦private »constructor() {} }', 'new api.C()'],
  ['major', 'a class made abstract', 'export «¦abstract »class C {}', 'new api.C()'],
  ['major', 'a method made protected', 'export class C { «¦protected »f() {} }', 'new api.C().f()'],
  ['major', "a column removed from a database's type", service('db: Kysely<{ t: { a: string«; b: string¦» } }>'), calls('s.db.selectFrom("t").select("b")')],
  ['major', 'a schema that demands more', 'export const form = z.object({ a: z.string()«.optional()¦» })', 'const f: z.input<typeof api.form> = {}'],
  ['major', 'a field removed from an event', event('a: z.string()«, b: z.number().optional()¦»'), hears('e.b')],
  ['major', "an event's field made optional", event('a: z.string()«¦.optional()»'), hears('e.a.length')],
  ['major', 'a field added to an event that its owner listens for', event('a: z.string()«¦, b: z.number()»').replace('$', '$.inbox'), 'ctx.events.publish(api.T, { a: "" })'],
  ['major', "a field added to an event that is not the owner's", event('a: z.string()«¦, b: z.number()»').replace('$', 'shared.$'), 'ctx.events.publish(api.T, { a: "" })'],
  ['major', 'a field added to an event that remote clients publish', `export const T = defineEvent('$', z.object({ a: z.string()«¦, b: z.number()» }), { expose: { publish: 'table.send' } })`, 'ctx.events.publish(api.T, { a: "" })'],
  ['major', 'a member of another shape added to a family', family('A«¦, B»'), hears('e.a')],
  ['major', 'a field removed from a known event', known('a: 1«; b: 2¦»'), `ctx.events.on('$', (e) => e.b)`],
  ['major', 'a required field added to a request', request('a: z.string()«¦, b: z.string()»', ''), asks('{ a: "" }')],
  ['major', 'a field removed from an answer', request('', 'a: z.string()«, b: z.string()¦»'), asks('{}', 'answer.b')],
  ['major', 'a field added to an answer that others give', request('', 'a: z.string()«¦, b: z.string()»', '$'), 'ctx.events.respond(api.T, () => ({ a: "" }))'],
  ['major', 'a service made an extension point', `export const T = «defineService¦defineExtensionPoint»<{ a: 1 }>('$')`, calls('s.a')],
  ['major', 'a required member added to a point', point('a: 1«¦; b: 2»'), adds('{ a: 1 }')],
  ['major', "a point's member narrowed", point('a: string« | number¦»'), adds('{ a: 1 }')],
  ['major', "a point's method told less", point('f(row: { a: 1«; b: 2¦» }): void'), adds('{ f: (row) => row.b }')],
  ['major', "a point's method must give a result", point('f(): «void¦string»'), adds('{ f() {} }')],
]

export const API_CHANGES = ROWS.map(([level, name, api, uses, gains], index) => {
  const withId = (text) => text?.replace(/\$(?=['.])/g, `table.row${index}`)
  const source = (side) => `import { defineEvent, defineExtensionPoint, defineFamily, defineRequest, defineService, type ReadonlySignal } from 'mortise/plugin-sdk'
    import type { Kysely } from 'kysely'
    import { z } from 'zod'
    ${withId(api).replace(/«(.*?)¦(.*?)»/gs, side)}`
  return { level, name, uses: withId(uses), gains: withId(gains), key: `row${index}`, old: source('$1'), next: source('$2') }
})
