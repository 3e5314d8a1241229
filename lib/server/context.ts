/** What the parts of one running server share. */

import type { Report } from './events.js'
import type { Peers } from './peers.js'
import type { Source } from './source.js'

export interface Context {
  source: Source
  peers: Peers
  /** The most connections of one kind. */
  limit: number
  report: Report
  /** Aborts as the server starts to close. */
  stop: AbortSignal
}
