/** Sizes, rates, times and ranges as people read them. */

import type { AuditReport, BlockRange } from '../../feed/audit.js'

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB']

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1)
  return `${(bytes / 1024 ** power).toFixed(power === 0 ? 0 : 1)} ${UNITS[power]}`
}

export function formatCount(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** Exact, so that it can be used to find a place in the input. */
export function formatAmount(blocks: number, bytes: number): string {
  return `${formatCount(blocks, 'block')} (${formatCount(bytes, 'byte')})`
}

export function formatDuration(seconds: number): string {
  if (seconds < 10) return `${seconds.toFixed(2)} s`
  const whole = Math.round(seconds)
  if (whole < 60) return `${whole} s`
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`
  return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`
}

/** How long `bytes` took since `startedAt`, a reading of `performance.now()`, and their rate. */
export function formatPace(bytes: number, startedAt: number): string {
  const seconds = (performance.now() - startedAt) / 1000
  return `${formatDuration(seconds)}, ${formatSize(bytes / seconds)}/s`
}

/** Both ends are included, as in `3, 7-9`. */
export function formatRanges(ranges: BlockRange[]): string {
  return ranges
    .map(({ start, end }) => (end - start > 1 ? `${start}-${end - 1}` : start))
    .join(', ')
}

/** A sentence for each kind of damage that an audit found. */
export function formatFaults({
  damaged,
  unprovable,
  droppedTreeNodes,
  badSignature,
  faults: others
}: Pick<
  AuditReport,
  'damaged' | 'unprovable' | 'droppedTreeNodes' | 'badSignature' | 'faults'
>): string[] {
  const faults: string[] = []
  if (damaged.length > 0) faults.push(`Damaged blocks: ${formatRanges(damaged)}`)
  if (unprovable.length > 0) faults.push(`Unprovable blocks: ${formatRanges(unprovable)}`)
  if (droppedTreeNodes > 0) faults.push(`Damaged tree nodes: ${droppedTreeNodes} in all`)
  if (badSignature) faults.push('The signature does not match the tree')
  return [...faults, ...others]
}
