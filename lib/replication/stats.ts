/** Counts of what has gone over the wire, under the names that Hypercore's monitoring tools read. */

import type { MessageName } from './channel.js'

const COUNTERS = {
  sync: 'wireSync',
  request: 'wireRequest',
  spanRequest: 'wireRequest',
  cancel: 'wireCancel',
  data: 'wireData',
  span: 'wireData',
  want: 'wireWant',
  unwant: 'wireUnwant',
  bitfield: 'wireBitfield',
  range: 'wireRange',
  extension: 'wireExtension'
} as const
const EVENTS = [
  'hotswaps',
  'invalidData',
  'invalidRequests',
  'backoffs',
  'notAvailableBackoffs'
] as const

export type StatEvent = (typeof EVENTS)[number]
export type Stats = Record<(typeof COUNTERS)[keyof typeof COUNTERS], { tx: number; rx: number }> &
  Record<StatEvent, number>

export function createStats(): Stats {
  const counters = Object.values(COUNTERS).map((name) => [name, { tx: 0, rx: 0 }])
  return Object.fromEntries([...counters, ...EVENTS.map((name) => [name, 0])])
}

export function countMessage(stats: Stats, name: MessageName, direction: 'tx' | 'rx'): void {
  if (name !== 'noData') stats[COUNTERS[name]][direction]++
}
