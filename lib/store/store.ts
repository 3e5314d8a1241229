/** `Store`: many feeds in one folder. */

import { SharedHome, type Location } from '../log/home.js'
import { discoveryKeyOf, ownCopy, parseKey } from '../log/keys.js'
import type { Durability } from '../log/options.js'
import { StoreHome } from '../log/store-home.js'

/** How to open a store. */
export interface StoreOptions {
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
  /** Opens the store at `location`, or starts one. */
  constructor(location: Location, options?: StoreOptions)
  /** @internal Another face of the same store. */
  constructor(location: Location | Store, options?: StoreOptions)
  constructor(
    location: Location | Store,
    { readOnly = false, durability = 'grouped' }: StoreOptions = {}
  ) {
    super(location instanceof Store ? location.home : new StoreHome(location, readOnly, durability))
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

  /** @internal Of all feeds, or of those with a name in `namespace`. */
  protected async discoveryKeys(namespace: Uint8Array | null): Promise<Buffer[]> {
    const keys = await this.home.call((store) => store.list(namespace))
    return Array.from({ length: keys.length / 32 }, (_, i) =>
      ownCopy(keys.subarray(32 * i, 32 * i + 32))
    )
  }
}
