/** What is served: one feed, or a store. */

import type { Core } from '../feed/core.js'
import type { Connection, ReplicationStream } from '../replication/transport.js'

/** One connection to a peer. */
export interface Link {
  stream: ReplicationStream
  /** Asks the peer for an open feed. */
  offer(discoveryKey: Buffer): void
}

export interface Source {
  readonly openFeeds: number
  readonly isClosed: boolean
  /** Aborts, with the reason, if there is nothing left to serve. */
  readonly failed: AbortSignal
  replicate(connection: Connection): Link
  /** The open feed. The caller must join it before it waits for anything. */
  find(discoveryKey: Buffer): Promise<Core | 'missing' | 'full'>
  /** Of all feeds, end to end. */
  discoveryKeys(): Promise<Buffer>
  /** Tells of the feeds that are added from now on. */
  watchAdded(listener: (discoveryKey: Buffer) => void): void
  /** Resolves once all that was received is on disk. What the caller opened stays open. */
  close(): Promise<void>
}
