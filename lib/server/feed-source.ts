/** Serves one feed, on whichever wire its format calls for. */

import type { Core } from '../feed/core.js'
import type { Feed } from '../feed/feed.js'
import { ignore } from '../log/errors.js'
import { watchConflicts } from '../network/conflicts.js'
import type { Connection, ReplicationStream } from '../replication/transport.js'
import { reportFaults, type Report } from './events.js'
import type { Link, Source } from './source.js'

export class FeedSource implements Source {
  readonly failed: AbortSignal

  /** `feed` is the server's own handle. */
  constructor(
    private readonly feed: Feed<unknown>,
    report: Report
  ) {
    reportFaults(feed, report)
    this.failed = watchConflicts(feed)
  }

  get isClosed(): boolean {
    return !this.feed.readable
  }

  get openFeeds(): number {
    return Number(!this.isClosed)
  }

  replicate(connection: Connection): Link {
    return { stream: this.feed.replicate(connection as ReplicationStream), offer: ignore }
  }

  async find(discoveryKey: Buffer): Promise<Core | 'missing'> {
    return discoveryKey.equals(this.feed.discoveryKey!) ? this.feed['inner'].core! : 'missing'
  }

  async discoveryKeys(): Promise<Buffer> {
    return this.feed.discoveryKey!
  }

  watchAdded(): void {}

  async close(): Promise<void> {
    try {
      if (!this.isClosed) await this.feed.flush()
    } finally {
      await this.feed.close()
    }
  }
}
