/** Catching up with the peers' length. */

import type { UpdateOptions } from './options.js'
import type { Session } from './session.js'

export async function update(session: Session, given?: UpdateOptions | null): Promise<boolean> {
  const options = given ?? {}
  if (!session.opened) await session.opening
  const { signal, activeRequests } = options
  signal?.throwIfAborted()
  if (session.closing || session.snapshot || (session.writable && !options.force)) return false
  const { replicator } = session.core!
  if (!(options.wait ?? replicator.isSearching)) return false
  return session.waiters.wait(replicator.wishes.update(), {
    signal,
    activeRequests,
    isOptional: true
  })
}

/** Marks a search for peers, and returns the function that ends it. */
export function findingPeers(session: Session): () => void {
  let isOver = session.closing !== null
  if (!isOver) session.addSearches(1)
  return () => {
    if (!isOver && !session.closing && !session.closed) session.addSearches(-1)
    isOver = true
  }
}
