/** `Store`: many feeds in one folder. */

import type { Decoded, Encoding } from '../feed/encoding.js'
import { Feed } from '../feed/feed.js'
import { SHARE } from '../feed/handle.js'
import type { FeedOptions } from '../feed/options.js'
import type { Setup } from '../feed/session.js'
import { coded } from '../log/errors.js'
import { SharedHome } from '../log/home.js'
import type { Location } from '../log/storage.js'
import { discoveryKeyOf, ownCopy, parseKey } from '../log/keys.js'
import type { Durability } from '../log/options.js'
import { MAX_TIMEOUT_MS } from '../log/pace.js'
import { StoreHome } from '../log/store-home.js'
import { isMuxer } from '../replication/transport.js'
import type { Muxer, ReplicationStream, StreamOptions } from '../replication/transport.js'
import { StoreConnection } from './connection.js'
import { OpenFeeds, type OnDemandOptions } from './open-feeds.js'

/** How to open a store. */
export interface StoreOptions extends OnDemandOptions {
  /** Change nothing on disk, and take no lock. */
  readOnly?: boolean
  /** When the writes of its feeds reach the disk, unless a feed says otherwise. Default `grouped`. */
  durability?: Durability
}

/**
 * Many feeds in one folder, under one lock, laid out as Corestore 6 lays them out.
 * Pass it to a feed as its storage.
 */
export class Store extends SharedHome {
  /** @internal */
  readonly openFeeds: OpenFeeds

  /** Opens the store at `location`, or starts one. */
  constructor(location: Location, options?: StoreOptions)
  /** @internal Another face of the same store. */
  constructor(location: Location | Store, options?: StoreOptions)
  constructor(location: Location | Store, options: StoreOptions = {}) {
    const { readOnly = false, durability = 'grouped' } = checkLimits(options)
    super(location instanceof Store ? location.home : new StoreHome(location, readOnly, durability))
    this.openFeeds = location instanceof Store ? location.openFeeds : new OpenFeeds(this, options)
  }

  /** @internal */
  override get home(): StoreHome {
    return super.home as StoreHome
  }

  /** Whether it was opened read-only. */
  get readOnly(): boolean {
    return this.home.readOnly
  }

  /** Resolves once the store is open and locked. Methods and feeds wait for this themselves. */
  ready(): Promise<void> {
    return this.home.opening
  }

  /**
   * A new handle on the feed with `key`, which is created unless `createIfMissing` is false. All
   * handles share one open feed, and each must be closed.
   */
  get<E extends Encoding = 'binary'>(
    key: Uint8Array | string,
    options?: FeedOptions<Decoded<E>> & { valueEncoding?: E }
  ): Feed<Decoded<E>> {
    return new Feed(this, parseKey(key), options as FeedOptions<never>)
  }

  /**
   * Replicates the whole store over a connection, which is given as to a feed's `replicate`. A stored
   * feed opens when the peer asks for it, and closes once idle. Feeds with an active handle are
   * offered to the peer, now and as they open.
   */
  replicate(connection: Muxer): Muxer
  replicate(connection: boolean | ReplicationStream, options?: StreamOptions): ReplicationStream
  replicate(
    connection: boolean | ReplicationStream | Muxer,
    options: StreamOptions = {}
  ): ReplicationStream | Muxer {
    if (this.home.closing) throw coded('SESSION_CLOSED', 'The store is closed')
    const { stream } = new StoreConnection(this.openFeeds, connection, options, true)
    return isMuxer(connection) ? connection : stream
  }

  /** Whether the feed with `key` is stored. */
  async has(key: Uint8Array | string): Promise<boolean> {
    const discoveryKey = discoveryKeyOf(parseKey(key))
    return this.home.call((store) => store.contains(discoveryKey))
  }

  /** The keys of the stored feeds. */
  async *keys(): AsyncGenerator<Buffer, void> {
    for (const discoveryKey of await this.discoveryKeys(null)) {
      const identity = await this.home.call((store) => store.identity(discoveryKey))
      if (identity !== null) yield identity.key!
    }
  }

  /** Closes the feeds that are open in it, and then the store. */
  close(): Promise<void> {
    return this.home.close()
  }

  /** Closes the store, at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** @internal */
  [SHARE](setup: Setup): Setup {
    return this.openFeeds.share(setup)
  }

  /** @internal Of all feeds, or of those with a name in `namespace`. */
  protected async discoveryKeys(namespace: Uint8Array | null): Promise<Buffer[]> {
    const keys = await this.home.call((store) => store.list(namespace))
    return Array.from({ length: keys.length / 32 }, (_, i) =>
      ownCopy(keys.subarray(32 * i, 32 * i + 32))
    )
  }
}

function checkLimits(options: StoreOptions): StoreOptions {
  const { idleTimeout = 1, maxOpenFeeds = 1 } = options
  if (typeof idleTimeout !== 'number' || !(idleTimeout >= 1 && idleTimeout <= MAX_TIMEOUT_MS)) {
    throw coded('BAD_ARGUMENT', `idleTimeout is from 1 to ${MAX_TIMEOUT_MS} milliseconds`)
  }
  if (typeof maxOpenFeeds !== 'number' || !(maxOpenFeeds >= 1)) {
    throw coded('BAD_ARGUMENT', 'maxOpenFeeds is a number from 1 up')
  }
  return options
}
