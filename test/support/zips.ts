import { buffer } from 'node:stream/consumers'
import { ZipFile } from 'yazl'
import { pluginFiles } from './folders.ts'

/** A zip of `files`. A value may be `{ link }`, or `{ contents, ...yazl's options }`. */
export function zipOf(files, prefix = '') {
  const zip = new ZipFile()
  for (const [path, value] of Object.entries(files)) {
    const {
      link,
      contents = link,
      ...options
    } = typeof value === 'string' || Buffer.isBuffer(value) ? { contents: value } : value
    zip.addBuffer(Buffer.from(contents), prefix + path, { ...options, ...(link && { mode: 0o120777 }) })
  }
  zip.end()
  return buffer(zip.outputStream)
}

export const pluginZip = (id, options) => zipOf(pluginFiles(id, options))

/** Swaps bytes for as many others, to write what a zip library refuses to. */
export function patched(zip, from, to) {
  const [before, after] = [from, to].map((text) => Buffer.from(text).toString('latin1'))
  if (before.length !== after.length) throw new Error('the lengths differ')
  return Buffer.from(zip.toString('latin1').replaceAll(before, after), 'latin1')
}

/** Changes each entry in a zip's index. `change` is given a view that starts at the entry. */
export function withIndex(zip, change) {
  const copy = Buffer.from(zip)
  for (let at = copy.indexOf('PK\x01\x02'); at >= 0; at = copy.indexOf('PK\x01\x02', at + 46)) change(copy.subarray(at))
  return copy
}
