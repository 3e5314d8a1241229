/** Works out where a peer must be asked what it has. Unasked, it only names its gapless start. */

import type { Remote } from './remote.js'
import type { Scheduler } from './scheduler.js'
import type { Wishes } from './wishes.js'

/** The blocks that one `want` covers. Hypercore 10 answers for no other size. */
export const WANT_BLOCKS = 1 << 21
/** How many windows one poll subscribes to. Stock keeps track of 512. */
const MAX_SUBSCRIPTIONS = 512

/** The starts of the windows that `remote` must now be asked about. They count as asked. */
export function subscribe(remote: Remote, wishes: Wishes, scheduler: Scheduler): number[] {
  const starts: number[] = []
  const known = remote.remoteContiguousLength
  if (known >= remote.remoteLength) return starts
  const isAgain = remote.subscriptions.size === 0

  const cover = (next: (from: number) => number): void => {
    let index = next(known)
    while (index < remote.remoteLength && remote.subscriptions.size < MAX_SUBSCRIPTIONS) {
      const start = index - (index % WANT_BLOCKS)
      if (!remote.subscriptions.has(start)) starts.push(start)
      remote.subscriptions.add(start)
      index = next(start + WANT_BLOCKS)
    }
  }
  const coverRange = (start: number, end: number): void =>
    cover((from) => (from < end ? Math.max(from, start) : Infinity))

  for (const tier of wishes.tiers.slice(0, scheduler.lastTier + 1))
    cover((from) => tier.firstSet(from))
  for (const { start, end } of wishes.seeks) coverRange(start, end)
  const { parting } = scheduler
  if (parting !== null) coverRange(parting.ancestors, parting.ancestors + parting.width)

  if (isAgain && starts.length > 0) remote.resubscribes++
  return starts
}
