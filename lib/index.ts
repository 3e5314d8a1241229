/** Ferrocore's public interface. Whatever is exported here is promised for good. */

import { Feed as FeedClass, type FeedConstructor } from './feed/feed.js'
import { Hypercore as HypercoreClass, type HypercoreConstructor } from './hypercore/hypercore.js'
import * as statics from './hypercore/statics.js'
import { importArchive } from './log/archive-transfer.js'
import { MemoryStorage } from './log/storage.js'
import { Store } from './store/store.js'

/** A signed, append-only log of values of type `T`, which peers can replicate in part or whole. */
type Feed<T = Buffer> = FeedClass<T>
const Feed = FeedClass as FeedConstructor

/** The named exports, where `require()` finds them. */
interface NamedExports {
  /** A typed handle on one feed. */
  Feed: FeedConstructor
  /** Many feeds in one folder. */
  Store: typeof Store
  /** A folder in memory. */
  MemoryStorage: typeof MemoryStorage
  /** Makes a feed's folder from an archive. */
  importArchive: typeof importArchive
}

/** A drop-in for Hypercore 10 and 11. It is what `require()` gives, with the other exports on it. */
type Hypercore<T = Buffer> = HypercoreClass<T>
const Hypercore: HypercoreConstructor & typeof statics & NamedExports = Object.assign(
  HypercoreClass as unknown as HypercoreConstructor,
  statics,
  { Feed, Store, MemoryStorage, importArchive }
)

export { Hypercore as default, Hypercore as 'module.exports', Feed, MemoryStorage, Store }
export { importArchive }

export type * from './types.js'
