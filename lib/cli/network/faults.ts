/** Turns the events by which a replicating feed reports trouble into reasons to stop. */

import type { Feed } from '../../feed/feed.js'
import { CommandError, codeOf, describe } from '../errors.js'

/**
 * Aborts when a block cannot be stored, or when the one peer, called `name`, sends what cannot be
 * verified. In a swarm there is no name, and the other peers are asked instead.
 */
export function watchDownloads(feed: Feed, name: string | null): AbortSignal {
  const controller = new AbortController()
  feed.once('storage-error', (error) => controller.abort(error))
  if (name === null) return controller.signal
  feed.once('verification-error', (error) => {
    const message = `${name} sent data that does not verify, and it was not stored: ${describe(error)}`
    controller.abort(new CommandError(codeOf(error), message))
  })
  return controller.signal
}
