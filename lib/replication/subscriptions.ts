/** Works out where a peer must be asked what it has. Unasked, it only names its gapless start. */

import type { Remote } from './remote.js'
import type { Scheduler } from './scheduler.js'
import { AWAITED, type Local, type Wishes } from './wishes.js'

/** How many windows one poll subscribes to. Stock keeps track of 512. */
const MAX_SUBSCRIPTIONS = 512

/** The starts of the windows that `remote` must now be asked about. They count as asked. */
export function subscribe(
  remote: Remote,
  local: Local,
  wishes: Wishes,
  scheduler: Scheduler
): number[] {
  const starts: number[] = []
  const known = remote.remoteContiguousLength
  const { provesAlone, wantBlocks, subscriptions } = remote
  if (provesAlone ? remote.paused || !remote.remoteUploading : known >= remote.remoteLength)
    return starts
  const isAgain = subscriptions.size === 0
  // A Dat peer names no length. It says nothing until it is asked, and may have more than it shows.
  const reach = provesAlone ? Math.max(remote.remoteLength, local.length) : remote.remoteLength
  if (provesAlone && isAgain) {
    starts.push(0)
    subscriptions.add(0)
  }

  const cover = (next: (from: number) => number, end = reach): void => {
    let index = next(known)
    while (index < end && subscriptions.size < MAX_SUBSCRIPTIONS) {
      const start = index - (index % wantBlocks)
      if (!subscriptions.has(start)) starts.push(start)
      subscriptions.add(start)
      index = next(start + wantBlocks)
    }
  }
  const coverRange = (start: number, end: number): void =>
    cover((from) => (from < end ? Math.max(from, start) : Infinity))

  wishes.tiers.slice(0, scheduler.lastTier + 1).forEach((blocks, tier) => {
    cover((from) => blocks.firstSet(from), provesAlone && tier <= AWAITED ? Infinity : reach)
  })
  for (const { start, end } of wishes.seeks) coverRange(start, end)
  const { parting } = scheduler
  if (parting !== null) coverRange(parting.ancestors, parting.ancestors + parting.width)

  if (isAgain && starts.length > 0) remote.resubscribes++
  return starts
}
