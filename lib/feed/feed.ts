/** `Feed`: a typed handle on a signed, append-only log. */

import type { Writable } from 'streamx'
import type { AppendResult } from '../log/appender.js'

import { exportLog, type ExportOptions, type ExportResult } from '../log/archive-transfer.js'
import { Atom } from '../log/atom.js'
import type { Storage } from '../log/storage.js'
import { signable } from '../log/keys.js'
import { merge } from '../log/merge.js'
import { checkName } from '../log/named-branch.js'
import { getUserData } from '../log/values.js'
import type { Proof } from '../replication/proof.js'

import type { Muxer, ReplicationStream } from '../replication/transport.js'
import { audit, type AuditReport } from './audit.js'
import { commit } from './commit.js'
import { checkBranchOptions, scopeOf } from './branches.js'
import { Download, type DownloadOptions } from './download.js'
import type { Decoded, Encoding, JsonEncoding, TextEncoding } from './encoding.js'
import { Handle } from './handle.js'
import type * as options from './options.js'
import { proof, verifyFullyRemote, type ProofOptions, type ProvenTree } from './proofs.js'
import { checkRange } from './checks.js'
import { count, get, getBatch, seek, treeHash } from './read.js'
import { replicate, type ReplicateOptions } from './replicate.js'
import * as streams from './streams.js'
import { findingPeers, update } from './update.js'
import { append, clear, truncate } from './write.js'

/** What can be appended to a feed of `T`. A feed of bytes takes strings too, as UTF-8. */
export type Input<T> = T extends Buffer ? Uint8Array | string : T

/** A signed, append-only log of values of type `T`, which peers can replicate in part or whole. */
export class Feed<T = Buffer> extends Handle {
  /** Appends a value, or an array of them as one signed step. Resolves once they would survive a crash. */
  append(values: Input<T> | Input<T>[], options?: options.AppendOptions): Promise<AppendResult> {
    return append(this.inner, values, options)
  }

  /** The value at `index`, from a peer if it is not held. Null only when told not to wait. */
  get<E extends Encoding>(
    index: number,
    options: options.GetOptions & { valueEncoding: E }
  ): Promise<Decoded<E> | null>
  get(index: number, options: options.GetOptions & { raw: true }): Promise<Buffer | null>
  get(index: number, options?: options.GetOptions): Promise<T | null>
  get(index: number, options?: options.GetOptions): Promise<unknown> {
    return get(this.inner, index, options)
  }

  /** The values from `start` up to `end`, at far less cost than one `get` each. At most 2^22. */
  getBatch<E extends Encoding>(
    start: number,
    end: number,
    options: options.GetOptions & { valueEncoding: E }
  ): Promise<(Decoded<E> | null)[]>
  getBatch(start: number, end: number, options?: options.GetOptions): Promise<(T | null)[]>
  getBatch(start: number, end: number, options?: options.GetOptions): Promise<unknown[]> {
    return getBatch(this.inner, start, end, options)
  }

  /** Whether every block from `start` up to `end` is held. */
  async has(start: number, end = start + 1): Promise<boolean> {
    if (!this.inner.opened) await this.ready()
    checkRange(this.inner, start, end, 'has range')
    return count(this.inner, start, end) >= end - start
  }

  /** How many blocks from `start` up to `end` are held. */
  async count(start: number, end: number): Promise<number> {
    await this.ready()
    checkRange(this.inner, start, end, 'count range')
    return count(this.inner, start, end)
  }

  /** The block that a byte lies in, and its offset there. Null only when told not to wait. */
  seek(
    byteOffset: number,
    options?: options.WaitOptions
  ): Promise<[index: number, offset: number] | null> {
    return seek(this.inner, byteOffset, options)
  }

  /** The hash of the tree over the first `length` blocks. Default: all of them. */
  async treeHash(length = -1, options?: options.WaitOptions): Promise<Buffer> {
    await this.inner.begin('hash')
    return treeHash(this.inner, length === -1 ? this.length : length, options)
  }

  /** The bytes that a signer signs for a length and a fork. Default: the present ones. */
  async signable(length = -1, fork = -1): Promise<Buffer> {
    await this.ready()
    const at = [length === -1 ? this.length : length, fork === -1 ? this.fork : fork] as const
    return signable(this.key!, await this.treeHash(at[0]), ...at)
  }

  /** A stream of the feed's values. */
  createReadStream(options?: streams.ReadStreamOptions): streams.ReadStream<T> {
    return streams.createReadStream(this.inner, options)
  }

  /** A stream of a range of the feed's bytes, whatever its blocks. */
  createByteStream(options?: streams.ByteStreamOptions): streams.ReadStream<Buffer> {
    return streams.createByteStream(this.inner, options)
  }

  /** A stream that appends each value written to it. */
  createWriteStream(): Writable {
    return streams.createWriteStream(this.inner)
  }

  /** Resolves once every write so far would survive a power cut. */
  async flush(): Promise<void> {
    await this.inner.begin('flush')
    await this.inner.log.flush()
  }

  /** Ends a `static` feed: the hash of its tree becomes its key. Any other feed is left as it is. */
  async finalize(): Promise<void> {
    await this.inner.begin('finalize')
    if (this.inner.log.isDraft) await this.inner.log.finalize()
  }

  /** Keeps only the first `length` blocks, under a new fork id, which a number gives directly. */
  truncate(length: number, options: options.TruncateOptions | number = {}): Promise<void> {
    return truncate(this.inner, length, typeof options === 'number' ? { fork: options } : options)
  }

  /** Deletes the local copies of blocks, and frees their space. With `diff`, says how many bytes. */
  async clear(
    start: number,
    end?: number | { diff?: boolean },
    options?: { diff?: boolean }
  ): Promise<{ blocks: number } | null> {
    const hasEnd = typeof end !== 'object' && end !== undefined
    const freed = await clear(this.inner, start, hasEnd ? end : start + 1)
    return (hasEnd ? options : (end ?? options))?.diff ? { blocks: freed } : null
  }

  /** Closes every handle, and deletes the feed with its secret key. */
  async purge(): Promise<void> {
    await this.ready()
    await this.inner.core!.purge()
  }

  /**
   * Checks every held block against the signature. Unless `dryRun`, damaged blocks stop counting as
   * held, so that they can be downloaded again. No bytes are deleted.
   */
  async audit({ dryRun = false } = {}): Promise<AuditReport> {
    await this.inner.begin('audit')
    return audit(this.inner.log, dryRun)
  }

  /**
   * Writes the feed as one `sleep.dat` file, which appears whole or not at all. Every block must be
   * held. Appends may go on meanwhile, and closing the feed waits for it.
   */
  async export(file: string | URL, options: ExportOptions = {}): Promise<ExportResult> {
    const opening = this.inner.begin('export')
    if (opening) await opening
    if (this.inner.layer)
      throw this.inner.error('INVALID_OPERATION', 'Cannot export a snapshot or a branch')
    return exportLog(this.inner.log, this.keyPair, file, options)
  }

  /** The feed's main figures. With `storage`, also the space that its files take up. */
  async info({ storage = false } = {}): Promise<options.FeedInfo> {
    await this.ready()
    const usage = storage ? await this.inner.log.gate.call((native) => native.usage()) : null
    const { length, contiguousLength, byteLength, fork, padding } = this
    const keys = { key: this.key!, discoveryKey: this.discoveryKey! }
    return { ...keys, length, contiguousLength, byteLength, fork, padding, storage: usage }
  }

  /** A value that is stored with the feed, and never sent to peers. */
  async getUserData(key: string): Promise<Buffer | null> {
    await this.inner.begin('read from')
    return getUserData(this.inner.values, key)
  }

  /** Stores a value with the feed. Null, or an empty value, deletes it. */
  async setUserData(key: string, value: string | Uint8Array | null): Promise<void> {
    const opening = this.inner.begin('write to')
    if (opening) await opening
    await this.inner.setUserData(key, value ?? null)
  }

  /** Another handle on the same feed, or on a branch of it. It must be closed too. */
  session<E extends Encoding = 'binary'>(
    options?: options.SessionOptions<Decoded<E>> & options.BranchOptions & { valueEncoding?: E }
  ): Feed<Decoded<E>> {
    void this.inner.begin('make a session of')
    checkBranchOptions(this.inner, options ?? {})
    return new Feed(
      null as never,
      merge(options, { parent: this.inner }) as options.FeedOptions<never>
    )
  }

  /** A handle that shows the feed as it is now, whatever is appended or truncated later. */
  snapshot<E extends Encoding = 'binary'>(
    options?: options.SessionOptions<Decoded<E>> & { valueEncoding?: E }
  ): Feed<Decoded<E>> {
    return this.session<E>(merge(options, { snapshot: true }))
  }

  /**
   * Moves the blocks of `branch` into the feed, as one signed step. Resolves to null, and changes
   * nothing, if the feed has blocks that the branch lacks.
   */
  async commit(
    branch: Feed<unknown> | Feed<T>,
    options?: options.CommitOptions
  ): Promise<AppendResult | null> {
    if (!(branch instanceof Feed))
      throw this.inner.error('BAD_ARGUMENT', 'Only a handle on a branch can be committed')
    return commit(this.inner, (branch as Feed<T>).inner, options ?? {})
  }

  /** The names of the stored branches. */
  async branches(): Promise<string[]> {
    await this.inner.begin('read from')
    return this.inner.core!.branches.names()
  }

  /** Deletes a stored branch, if there is one. Its open handles can still read. */
  async deleteBranch(name: string): Promise<void> {
    await this.inner.begin('write to')
    checkName(name)
    this.inner.hasWritten = true
    await this.inner.core!.branches.delete((names) => names.filter((stored) => stored === name))
  }

  /** An atom for this feed, its branches, and the other feeds of its store. The feed must be ready. */
  createAtom(): Atom {
    if (!this.opened)
      throw this.inner.error('INVALID_OPERATION', 'Only an open feed can make an atom')
    return new Atom(scopeOf(this.inner.core!))
  }

  /**
   * Replicates over a connection. `true` on the end that connects and `false` on the other give a
   * stream to pipe; a Hyperswarm connection, a replication stream or a Protomux is joined. A SLEEP feed
   * speaks the Dat protocol, and joins a `hypercore-protocol` stream of version 6 to 8.
   */
  replicate(connection: Muxer): Muxer
  replicate(connection: boolean | ReplicationStream, options?: ReplicateOptions): ReplicationStream
  replicate(
    connection: boolean | ReplicationStream | Muxer,
    options?: ReplicateOptions
  ): ReplicationStream | Muxer {
    return replicate(this.inner, connection, options)
  }

  /** Resolves to whether peers brought a new length. It waits for them only if told to, or during `findingPeers()`. */
  update(options?: options.UpdateOptions): Promise<boolean> {
    return update(this.inner, options)
  }

  /** Says that peers are being looked for, so that `update()` waits. Call the result when that ends. */
  findingPeers(): () => void {
    return findingPeers(this.inner)
  }

  /** Downloads blocks in the background. */
  download(options?: DownloadOptions): Download {
    return new Download(this.inner, options)
  }

  /** A proof of blocks, hashes or the length, for `verifyFullyRemote` elsewhere. */
  proof(options?: ProofOptions): Promise<Proof> {
    return proof(this.inner, options)
  }

  /** Verifies a proof whose upgrade starts at block 0, and stores nothing. Rejects if it does not hold. */
  verifyFullyRemote(proof: Proof): Promise<ProvenTree> {
    return verifyFullyRemote(this.inner, proof)
  }
}

/** The arguments of a feed's constructor. Without a key, it is the stored feed, or else a new one. */
export type FeedArguments<Options> =
  | [storage: Storage, options: Options]
  | [storage: Storage, key: Uint8Array | string | null, options: Options]

/** `Feed`'s constructor, which takes the type of the values from `valueEncoding`. */
export interface FeedConstructor {
  /** Opens a feed of strings. */
  new (
    ...args: FeedArguments<options.FeedOptions<string> & { valueEncoding: TextEncoding }>
  ): Feed<string>
  /** Opens a feed of JSON values. */
  new <T = unknown>(
    ...args: FeedArguments<options.FeedOptions<T> & { valueEncoding: JsonEncoding }>
  ): Feed<T>
  /** Opens a feed of bytes, or of what a codec gives. */
  new <T = Buffer>(storage: Storage, options?: options.FeedOptions<T>): Feed<T>
  /** Opens the feed with `key`. */
  new <T = Buffer>(
    storage: Storage,
    key: Uint8Array | string | null,
    options?: options.FeedOptions<T>
  ): Feed<T>
  /** What every feed inherits, whatever its values. */
  readonly prototype: Feed<unknown>
}
