/** The public types that have no value. `commonjs/index.cts` names each of them again. */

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
export type { Storage } from './log/storage.js'
export type { KeyPair } from './log/keys.js'
export type { Manifest } from './log/manifest.js'
export type { Peer } from './replication/partner.js'
export type { Proof } from './replication/proof.js'
export type { ReplicationStream } from './replication/transport.js'
export type { StoreOptions } from './store/store.js'
