import { median, spread } from './measure.mjs'

const COLUMNS = { work: 58, ours: 12, peer: 32, ratio: 6, spread: 12, target: 13, result: 6 }

/** Starts a Markdown table. */
export function printHeader() {
  printCells(Object.keys(COLUMNS))
  printCells(Object.values(COLUMNS).map((width) => '-'.repeat(width)))
}

/**
 * Prints one figure. `ours` and `peer` are lists of samples, and the ratio is that of their medians. The target,
 * `atMost` or `atLeast`, applies to the ratio, or to our own median if there is no peer. A miss sets the exit status.
 *
 * @example
 * printRow({ work: 'publish', unit: 'ns', ours, peer, peerName: 'node:events', atMost: 1 })
 */
export function printRow({ work, unit, ours, peer, peerName, atMost, atLeast }) {
  const judged = peer ? median(ours) / median(peer) : median(ours)
  const limit = atMost ?? atLeast
  const met = atMost === undefined ? judged >= atLeast : judged <= atMost
  if (limit !== undefined && !met) process.exitCode = 1
  const amount = (samples) => `${rounded(median(samples))} ${unit}`
  const percent = (samples) => (samples.length > 1 ? `±${Math.round(spread(samples) * 100)}%` : '-')
  printCells([
    work,
    amount(ours),
    peer ? `${amount(peer)}${peerName ? ` (${peerName})` : ''}` : '-',
    peer ? judged.toFixed(2) : '-',
    peer ? `${percent(ours)}, ${percent(peer)}` : percent(ours),
    limit === undefined ? '-' : `at ${atMost === undefined ? 'least' : 'most'} ${limit}${peer ? '' : ` ${unit}`}`,
    limit === undefined ? '-' : met ? 'met' : 'missed',
  ])
}

function rounded(value) {
  return value >= 100 ? Math.round(value).toLocaleString('en-US') : String(Number(value.toPrecision(3)))
}

function printCells(cells) {
  const widths = Object.values(COLUMNS)
  console.log(`| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`)
}
