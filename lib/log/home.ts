/** What a feed needs of the place where it lives: a folder of its own, or a store. */

import type { Format, Name, NativeLog, OpenOptions } from './addon.js'

/** Which feed of a store is meant, besides what its options say. */
export interface Address {
  discoveryKey: Buffer | null
  name: Name | null
  /** Whoever has it open, for those who look for it through the store. */
  owner?: { discoveryKey: Buffer | null }
  /** Closes the feed, if its home closes first. */
  evict(): Promise<void>
  flush(): Promise<void>
}

export interface Tenancy {
  native: NativeLog
  /** Called once `native` is closed. */
  leave(purged: boolean): Promise<void>
}

export interface Home {
  readonly durability?: string
  readonly readOnly?: boolean
  enter(options: OpenOptions, address: Address): Promise<Tenancy>
  /** The format of the stored feed, if there is one and that can be told at once. */
  formatNow?(): Format | null
  /** Runs `action` on this home, which is opened again for it if it has closed. */
  revisit?(action: (home: Home) => Promise<void>): Promise<void>
  notePurge?(purging: Promise<void>): void
  /** Fails the reads that closing would otherwise wait for, and any that come later. */
  interrupt?(): void
}

/** A store of many feeds. The class lives a layer up; this is all that a feed needs of it. */
export abstract class SharedHome {
  readonly #home: Home

  /** @internal */
  constructor(home: Home) {
    this.#home = home
  }

  /** @internal */
  get home(): Home {
    return this.#home
  }
}
