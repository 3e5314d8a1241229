// Waiting on what a feed's peers are known to hold.

import { setTimeout as sleep } from 'node:timers/promises'

const POLL_MS = 20

/**
 * Resolves once `condition` holds. A peer's state changes without an event, so this polls.
 * @param {() => boolean} condition
 */
export async function until(condition) {
  while (!condition()) await sleep(POLL_MS, null, { ref: false })
}

/**
 * Resolves once a peer that is connected now holds every block of `feed`.
 * @template T
 * @param {import('ferrocore').Feed<T>} feed
 */
export function delivered(feed) {
  return until(() => feed.peers.some((peer) => peer.remoteContiguousLength >= feed.length))
}
