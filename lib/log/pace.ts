/**
 * Rations the work that runs on the JavaScript thread. A loop that awaits only results that are
 * ready at once never lets the event loop turn, and would starve timers and sockets.
 */

import { setImmediate as nextTurn } from 'node:timers/promises'

/** The longest that a timer can wait. A longer one fires at once. */
export const MAX_TIMEOUT_MS = 2 ** 31 - 1

const BUDGET_MS = 2
/** A write to the page cache that took this long was held up by the disk, and so may the next be. */
const STALL_MS = 4
const STALL_PAUSE_MS = 100

/** A write up to this cost takes less time than handing it to a worker does. */
const INLINE_COST = 64 * 1024
/** Roughly what a block costs beyond its bytes, in nodes and hashing. */
const BLOCK_COST = 256

let deadline = 0
let stalledUntil = 0

function reset(): void {
  deadline = 0
}

/** Whether this turn of the event loop has time left. If not, await `nextTurn()`. */
export function hasTime(): boolean {
  const now = performance.now()
  if (deadline !== 0) return now < deadline
  deadline = now + BUDGET_MS
  setImmediate(reset)
  return true
}

export function costOf(bytes: number, blocks: number): number {
  return bytes + blocks * BLOCK_COST
}

/** Runs a write, telling it whether to try this thread. No system can promise that it will not block. */
export function writeInline<T>(cost: number, write: (inline: boolean) => T): T {
  const start = performance.now()
  const inline = cost <= INLINE_COST && start >= stalledUntil
  const result = write(inline)
  if (inline && performance.now() - start > STALL_MS) stalledUntil = start + STALL_PAUSE_MS
  return result
}

export function nextTick(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve))
}

export { nextTurn }
