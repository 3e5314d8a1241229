/** The static members of `Hypercore`: each export of this file becomes one. */

import { DefaultEncryption as Cipher } from '../feed/encryption.js'
import type { Feed } from '../feed/feed.js'
import { MAX_BLOCK_SIZE } from '../feed/write.js'
import { cancelAll, type Waiter } from '../feed/waiting.js'
import { coded } from '../log/errors.js'
import type { Location } from '../log/storage.js'
import { discoveryKeyOf } from '../log/keys.js'
import {
  manifestKey,
  parseManifest as parse,
  type Manifest,
  type ManifestInput
} from '../log/manifest.js'
import {
  createProtocolStream as protocolStream,
  type Muxer,
  type ReplicationStream
} from '../replication/transport.js'
import type { Store, StoreOptions } from '../store/store.js'
import { HypercoreCore, type CreateCoreOptions } from './core.js'
import { CorestoreStorage } from './storage.js'

/** The largest block that can be appended: 15 MiB. */
export const MAX_SUGGESTED_BLOCK_SIZE = MAX_BLOCK_SIZE

/** The cipher that `encryption: { key }` selects. */
export const DefaultEncryption = Cipher

/** The key of the feed with a manifest, or with one signer who has this public key. */
export function key(
  manifest: ManifestInput,
  options: { compat?: boolean; version?: number; namespace?: Buffer } = {}
): Buffer {
  const { compat, version, namespace } = options
  const isPublicKey = manifest instanceof Uint8Array && manifest.byteLength === 32
  const input = isPublicKey
    ? { version, signers: [{ publicKey: manifest as Buffer, namespace }] }
    : manifest
  return compat ? parse(input).signers[0].publicKey : manifestKey(input)
}

/** Checks a manifest and fills in its defaults. With `key`, also checks that it is that key's. */
export function parseManifest(manifest: ManifestInput | null, key?: Buffer): Manifest | null {
  const parsed = manifest && parse(manifest)
  if (parsed && parsed.quorum > parsed.signers.length) {
    throw coded('BAD_ARGUMENT', 'Quorum should not be higher than the number of signers')
  }
  if (parsed && key && !manifestKey(parsed).equals(key)) {
    throw coded('INVALID_CHECKSUM', 'Manifest does not hash to provided key')
  }
  return parsed
}

/** The name under which peers look for the feed with `key`. */
export const discoveryKey = discoveryKeyOf

/** The block key that `encryptionKey` gives for the feed with `key`. */
export const blockEncryptionKey = DefaultEncryption.blockEncryptionKey

/** A replication stream that no feed is attached to yet. */
export const createProtocolStream = protocolStream

/** The Protomux of a replication stream. */
export function getProtocolMuxer(stream: ReplicationStream): Muxer | null {
  return stream.noiseStream!.userData
}

/** The store at `storage`, with the members that Corestore needs. */
export function defaultStorage(storage: Location | Store, options?: StoreOptions): Store {
  return storage instanceof CorestoreStorage ? storage : new CorestoreStorage(storage, options)
}

/** An open feed without a handle, for a store's own use. Its members are not a stable interface. */
export function createCore(storage: Location | Store, options?: object): object {
  return new HypercoreCore(defaultStorage(storage), {
    autoClose: false,
    ...(options as CreateCoreOptions)
  })
}

/** The tree hash of `feed` at `length`, without asking any peer. */
export function treeHashFromStorage(feed: Pick<Feed, 'treeHash'>, length = -1): Promise<Buffer> {
  return feed.treeHash(length, { wait: false })
}

/** Cancels the calls that were given `activeRequests`. */
export function clearRequests(activeRequests: unknown[], error?: unknown): void {
  cancelAll(activeRequests as Waiter[], error)
}

/** Cancels the calls that were given `activeRequests`, and any that are given it later. */
export function destroyRequests(activeRequests: unknown[], error?: unknown): void {
  cancelAll(activeRequests as Waiter[], error)
  if (activeRequests.length === 0) activeRequests.push(null)
}

/** The flag of a stock feature that changes only how stock asks what its peers hold. */
export const SMALL_WANTS = 1

/** Takes stock's feature flags. None of them changes what Ferrocore does. */
export function enable(_flags: number): void {}
