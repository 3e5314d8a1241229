/** Turns a writer's two histories into a reason to stop. */

import type { Feed } from '../feed/feed.js'
import { Failure } from '../system/errors.js'

/** Aborts when the feed can replicate no more, whoever the peer. */
export function watchConflicts(feed: Feed<unknown>): AbortSignal {
  const controller = new AbortController()
  feed.once('conflict', (length) => {
    const message = `The writer has signed two different histories of length ${length}, so this feed cannot be trusted`
    controller.abort(new Failure('FEED_CONFLICT', message))
  })
  return controller.signal
}
