/** Ferrocore's public interface. Whatever is exported here is promised for good. */

import { Feed as FeedClass, type FeedConstructor } from './feed/feed.js'
import { Hypercore as HypercoreClass, type HypercoreConstructor } from './hypercore/hypercore.js'
import { statics } from './hypercore/statics.js'
import { importArchive } from './log/archive-transfer.js'
import { MemoryStorage } from './log/home.js'
import { Store } from './store/store.js'

/** A signed, append-only log of values of type `T`, which peers can replicate in part or whole. */
type Feed<T = Buffer> = FeedClass<T>
const Feed = FeedClass as FeedConstructor

/** A drop-in for Hypercore 10 and 11. It is what `require()` gives, with the other exports on it. */
type Hypercore<T = Buffer> = HypercoreClass<T>
const Hypercore = Object.assign(HypercoreClass as unknown as HypercoreConstructor, statics, {
  Feed,
  Store,
  MemoryStorage,
  importArchive
})

export { Hypercore as default, Hypercore as 'module.exports', Feed, MemoryStorage, Store }
export { importArchive }

export type { AuditReport, BlockRange } from './feed/audit.js'
export type { Download, DownloadOptions } from './feed/download.js'
export type { Encoding } from './feed/encoding.js'
export type { EncryptionProvider } from './feed/encryption.js'
export type {
  AppendOptions,
  BranchOptions,
  CommitOptions,
  FeedEvents,
  FeedInfo,
  FeedOptions,
  GetOptions
} from './feed/options.js'
export type { SessionOptions, TruncateOptions, UpdateOptions, WaitOptions } from './feed/options.js'
export type { ByteStreamOptions, ReadStream, ReadStreamOptions } from './feed/streams.js'
export type { HypercoreOptions } from './hypercore/options.js'
export type { Format, HashType } from './log/addon.js'
export type { ExportOptions, ExportResult, TransferProgress } from './log/archive-transfer.js'
export type { ImportOptions, ImportResult } from './log/archive-transfer.js'
export type { Atom } from './log/atom.js'
export type { ErrorCode, FeedError } from './log/errors.js'
export type { Storage } from './log/home.js'
export type { KeyPair } from './log/keys.js'
export type { Manifest } from './log/manifest.js'
export type { Peer } from './replication/partner.js'
export type { Proof } from './replication/proof.js'
export type { ReplicationStream } from './replication/transport.js'
export type { StoreOptions } from './store/store.js'
