/** What the parts of a peer need of it, and of the replicator around it. */

import type { Log } from '../log/log.js'
import type { FeedChannel } from './channel.js'
import type { Remote } from './remote.js'
import type { StatEvent } from './stats.js'
import type { Muxer } from './transport.js'

/** Where the events of replication go. */
export interface Audience {
  emit(event: string | symbol, ...args: unknown[]): void
  /** Tells of the blocks from `start` to `end`, one by one, if anyone listens. */
  emitBlocks(
    event: 'download' | 'upload',
    blocks: { start: number; end: number; sizeOf(index: number): number },
    ...args: unknown[]
  ): void
}

export interface Link extends Remote {
  readonly log: Log
  readonly audience: Audience
  readonly wire: FeedChannel
  readonly protomux: Muxer
  readonly closed: boolean
  count(event: StatEvent): void
  close(): void
  drop(): void
}
