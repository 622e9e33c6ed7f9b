import { readFileSync } from 'node:fs'
import Ajv from 'ajv'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { readManifest } from '../dist/host/manifest/read-manifest.js'
import { manifestOf, ROOT } from './support/folders.ts'

const read = (contents) => readManifest(Buffer.from(contents), 'a/plugin.json')
const good = manifestOf('menu', { name: 'Café “menu”' })

describe('a manifest as people save it', () => {
  const utf16 = Buffer.from(`\ufeff${good}`, 'utf16le')
  it.each([
    ['with a byte-order mark', `\ufeff${good}`],
    ['with two marks', `\ufeff\ufeff${good}`],
    ['as UTF-16', utf16],
    ['as big-endian UTF-16', Buffer.from(utf16).swap16()],
    ['as UTF-16 without a mark', utf16.subarray(2)],
    ['with CRLF', good.replaceAll('\n', '\r\n')],
    ['with comments and a trailing comma', `/* a */ ${good.replace(/\n}$/, ', // b\n}')}`],
    ['with a v before the version', good.replace('"1.0.0"', '"v1.0.0"')],
    ['with a Windows path', good.replace('index.cjs', '.\\\\index.cjs')],
    ['indented with no-break spaces', good.replaceAll('  ', '\u00a0\u00a0')],
  ])('reads the same %s', (_how, contents) => {
    expect(read(contents)).toMatchObject({ manifest: read(good).manifest, problems: [] })
    expect(read(contents).manifest).toMatchObject({ version: '1.0.0', name: 'Café “menu”', main: 'index.cjs' })
  })

  it('reads Windows-1252, and says to save it as UTF-8', () => {
    const { manifest, problems } = read(Buffer.from(good.replace('“', '\x93').replace('”', '\x94'), 'latin1'))
    expect(manifest.name).toBe('Café “menu”')
    expect(problems).toMatchObject([{ severity: 'warning', hint: 'Save it as UTF-8.', line: 8 }])
  })
})

describe('a faulty manifest', () => {
  it.each(['\n', '\r\n', '\r'])('has every problem reported at once, with line ends of %j', (end) => {
    const { problems, id } = read(
      manifestOf('Two Words', { version: 1, engines: { mortise: 'latest' } }).replaceAll('\n', end),
    )
    expect(id).toBeNull()
    expect(
      problems.map(({ file, line, column, message, hint }) => [
        `${file}:${line}:${column}`,
        message.split('found ')[1],
        hint,
      ]),
    ).toEqual([
      ['a/plugin.json:2:9', '"Two Words"', 'For example: "id": "customers"'],
      ['a/plugin.json:3:14', '1', 'For example: "version": "1.0.0"'],
      ['a/plugin.json:6:16', '"latest"', 'For example: "mortise": "^1.0.0"'],
    ])
  })

  it('names each missing key', () => {
    expect(read('{}').problems.map(({ message }) => message)).toEqual(
      ['id', 'version', 'main', 'engines'].map((key) => `"${key}" is missing`),
    )
  })

  it.each([
    ['', 'MANIFEST_EMPTY', /is empty/],
    ['// nothing\n', 'MANIFEST_EMPTY', /is empty/],
    ['[]', 'MANIFEST_INVALID', /must be an object/],
    ['{ "id": "a"\n  "version": "1.0.0" }', 'MANIFEST_SYNTAX', /expected a comma, but found "version"/],
    ['{ “id”: "a" }', 'MANIFEST_SYNTAX', /straight double quotes/],
    ['['.repeat(200_000), 'MANIFEST_SYNTAX', /nested too deeply/],
    [' '.repeat(256 * 1024 + 1), 'MANIFEST_TOO_LARGE', /limit is 256 KB/],
    [manifestOf('a', { manifestVersion: 2, main: 5 }), 'MANIFEST_TOO_NEW', /needs a newer host/],
    [manifestOf('host'), 'MANIFEST_INVALID', /reserved/],
    [manifestOf('a', { requires: { Audit: '1' } }), 'MANIFEST_INVALID', /each key of "requires".*"Audit"/],
    [manifestOf('a', { requires: ['audit'] }), 'MANIFEST_INVALID', /must be an object of plugin ids/],
    [manifestOf('a', { lazy: { events: ['a b'] } }), 'MANIFEST_INVALID', /"lazy.events.0" must be an event id/],
  ])('is refused with its cause (%#)', (contents, code, message) => {
    const { manifest, problems } = read(contents)
    expect(manifest).toBeUndefined()
    expect(problems).toMatchObject([{ code, message: expect.stringMatching(message) }])
  })

  it.each(['../x.js', '/etc/x.js', 'a/../../x.js', '..\\x.js', 'C:\\x.js', '\\\\server\\x.js', 'file:///x.js', ''])(
    'may not point at %j',
    (path) => {
      for (const keys of [{ main: path }, { ui: path }, { files: { [path]: 'a'.repeat(64) } }]) {
        expect(read(manifestOf('a', keys)).problems[0].message).toMatch(/inside the plugin's folder/)
      }
    },
  )

  it('only warns of an unknown key, at any depth, and of a repeated one', () => {
    const text = manifestOf('a', { require: {}, engines: { mortise: '1', nod: '20' }, lazy: { event: [] } })
    const { manifest, problems } = read(text.replace('{', '{ "id": "b", "__proto__": 1,'))
    expect(manifest.id).toBe('a')
    expect(problems.map(({ message }) => message)).toEqual(
      expect.arrayContaining([
        '"id" is given twice, and the last one counts',
        'unknown key "engines.nod"; did you mean "node"?',
        'unknown key "require"; did you mean "requires"?',
        'unknown key "lazy.event"; did you mean "events"?',
      ]),
    )
  })

  it('gives a manifest or an error, never both or neither, whatever the bytes', () => {
    const keys = fc.constantFrom(
      'id',
      'version',
      'main',
      'engines',
      'requires',
      'lazy',
      'files',
      'upgrade',
      'constructor',
    )
    const mutated = fc.dictionary(keys, fc.jsonValue()).map((changes) => manifestOf('a', changes))
    const cut = fc.nat(good.length).map((length) => good.slice(0, length))
    fc.assert(
      fc.property(fc.oneof(fc.uint8Array(), mutated, cut), (contents) => {
        const { manifest, problems } = read(contents)
        expect(manifest === undefined).toBe(problems.some(({ severity }) => severity === 'error'))
        for (const { hint, line } of problems) expect(hint && line).toBeTruthy()
      }),
      { seed: 1, numRuns: 400 },
    )
  })
})

it('ships a JSON Schema that accepts the examples and rejects a bad id', () => {
  const json = (path) => JSON.parse(readFileSync(ROOT + path, 'utf8'))
  const valid = new Ajv().compile(json('dist/plugin.schema.json'))
  expect(valid(json('plugins/customers/plugin.json'))).toBe(true)
  expect(valid(JSON.parse(manifestOf('Not An Id')))).toBe(false)
})
