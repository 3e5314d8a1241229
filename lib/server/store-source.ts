/** Serves a store, whose feeds open as they are asked for. */

import type { Feed } from '../feed/feed.js'
import type { Connection } from '../replication/transport.js'
import { StoreConnection } from '../store/connection.js'
import type { SharedCore } from '../store/shared-core.js'
import type { Store } from '../store/store.js'
import { faultOf, reportFaults, type Report } from './events.js'
import type { Link, Source } from './source.js'

export class StoreSource implements Source {
  /** One feed's trouble is not the store's. */
  readonly failed: AbortSignal = new AbortController().signal
  #report: Report | null
  #onAdded: ((discoveryKey: Buffer) => void) | null = null

  constructor(
    readonly store: Store,
    private readonly isOwn: boolean,
    report: Report
  ) {
    this.#report = report
    this.#listen('on')
    for (const { loan } of store.openFeeds) if (loan) this.#onLoan(loan)
  }

  get isClosed(): boolean {
    return this.store.home.closing !== null
  }

  get openFeeds(): number {
    return this.store.openFeeds.size
  }

  /** A peer hears only of the feeds that it asks for: a mirror's thousands would swamp it. */
  replicate(connection: Connection): Link {
    const { openFeeds } = this.store
    const { stream, offer } = new StoreConnection(openFeeds, connection, {}, false)
    return {
      stream,
      offer(discoveryKey) {
        const core = openFeeds.opened(discoveryKey)
        if (core !== null) offer(core)
      }
    }
  }

  find(discoveryKey: Buffer): ReturnType<Source['find']> {
    return this.store.openFeeds.demand(discoveryKey)
  }

  discoveryKeys(): Promise<Buffer> {
    return this.store.home.call((store) => store.list(null))
  }

  watchAdded(listener: (discoveryKey: Buffer) => void): void {
    this.#onAdded = listener
  }

  async close(): Promise<void> {
    this.#listen('off')
    this.#report = null
    if (this.isOwn) await this.store.close()
    else if (!this.isClosed) await this.store.home.flush()
  }

  #listen(method: 'on' | 'off'): void {
    const { openFeeds } = this.store
    openFeeds[method]('open', this.#onOpen)
    openFeeds[method]('loan', this.#onLoan)
    openFeeds[method]('fault', this.#onFault)
    openFeeds[method]('full', this.#onFull)
  }

  readonly #onOpen = ({ log }: SharedCore): void => {
    if (log.length === 0) this.#onAdded?.(log.discoveryKey!)
  }

  readonly #onLoan = (feed: Feed): void => reportFaults(feed, this.#tell)

  readonly #onFault = (error: unknown, discoveryKey: Buffer): void =>
    this.#tell('feed-error', { feed: discoveryKey.toString('hex'), ...faultOf(error) })

  readonly #onFull = (discoveryKey: Buffer): void =>
    this.#tell('feed-refused', {
      feed: discoveryKey.toString('hex'),
      message: 'As many feeds as are allowed are open and in use'
    })

  /** The caller's store may keep its handles after the server has gone. */
  readonly #tell: Report = (event, fields) => this.#report?.(event, fields)
}
