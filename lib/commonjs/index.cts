/** `require('ferrocore')`: the ES module's export, typed for CommonJS code. */

import type { default as Exported, Feed as FeedType } from '../index.js' with {
  'resolution-mode': 'import'
}
import type * as types from '../types.js' with { 'resolution-mode': 'import' }

const Hypercore: typeof Exported = require('../index.js')
type Hypercore<T = Buffer> = Exported<T>

declare namespace Hypercore {
  type Feed<T = Buffer> = FeedType<T>
  type MemoryStorage = InstanceType<typeof Exported.MemoryStorage>
  type Store = InstanceType<typeof Exported.Store>

  type AppendOptions = types.AppendOptions
  type Atom = types.Atom
  type AuditReport = types.AuditReport
  type BlockRange = types.BlockRange
  type BranchOptions = types.BranchOptions
  type ByteStreamOptions = types.ByteStreamOptions
  type CommitOptions = types.CommitOptions
  type Download = types.Download
  type DownloadOptions = types.DownloadOptions
  type Encoding<T = unknown> = types.Encoding<T>
  type EncryptionProvider = types.EncryptionProvider
  type ErrorCode = types.ErrorCode
  type ExportOptions = types.ExportOptions
  type ExportResult = types.ExportResult
  type FeedError = types.FeedError
  type FeedEvents = types.FeedEvents
  type FeedInfo = types.FeedInfo
  type FeedOptions<T = unknown> = types.FeedOptions<T>
  type Format = types.Format
  type GetOptions = types.GetOptions
  type HashType = types.HashType
  type HypercoreOptions<T = unknown> = types.HypercoreOptions<T>
  type ImportOptions = types.ImportOptions
  type ImportResult = types.ImportResult
  type KeyPair = types.KeyPair
  type Manifest = types.Manifest
  type Peer = types.Peer
  type Proof = types.Proof
  type ReadStream<T> = types.ReadStream<T>
  type ReadStreamOptions = types.ReadStreamOptions
  type ReplicationStream = types.ReplicationStream
  type SessionOptions<T = unknown> = types.SessionOptions<T>
  type Storage = types.Storage
  type StoreOptions = types.StoreOptions
  type TransferProgress = types.TransferProgress
  type TruncateOptions = types.TruncateOptions
  type UpdateOptions = types.UpdateOptions
  type WaitOptions = types.WaitOptions
}

export = Hypercore
