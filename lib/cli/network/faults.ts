/** Turns the events by which a replicating feed reports trouble into reasons to stop. */

import type { Feed } from '../../feed/feed.js'
import { CommandError, codeOf, describe } from '../errors.js'

/** Aborts when the feed can replicate no more, whoever the peer. */
export function watchConflicts(feed: Feed): AbortSignal {
  const controller = new AbortController()
  feed.once('conflict', (length) => {
    const message = `The writer has signed two different histories of length ${length}, so this feed cannot be trusted`
    controller.abort(new CommandError('FEED_CONFLICT', message))
  })
  return controller.signal
}

/** Aborts when what the peer called `name` sends cannot be verified, or cannot be stored. */
export function watchDownloads(feed: Feed, name: string): AbortSignal {
  const controller = new AbortController()
  feed.once('storage-error', (error) => controller.abort(error))
  feed.once('verification-error', (error) => {
    const message = `${name} sent data that does not verify, and it was not stored: ${describe(error)}`
    controller.abort(new CommandError(codeOf(error), message))
  })
  return controller.signal
}
