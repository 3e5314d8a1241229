/** What a handle on a feed shows without being awaited, and how it opens and closes. */

import { EventEmitter } from 'node:events'
import type { Format, HashType } from '../log/addon.js'
import { isStorage, type Storage } from '../log/storage.js'
import { parseKey, type KeyPair } from '../log/keys.js'
import type { Manifest } from '../log/manifest.js'
import { merge } from '../log/merge.js'
import type { Peer } from '../replication/partner.js'
import { Core } from './core.js'
import type { FeedEvents, FeedOptions } from './options.js'
import { Session, type SessionHooks, type Setup } from './session.js'
import { checkStrictly } from './strictness.js'

/** The method by which a store points a new handle at the feed that it has open already. */
export const SHARE = Symbol('share')

/** The properties and the life of a feed's handle. Before `ready()`, numbers are 0 and keys may be null. */
export abstract class Handle extends EventEmitter<FeedEvents> {
  /** @internal */
  protected readonly inner: Session

  /** Opens the feed in `storage`, or creates one. */
  constructor(
    storage: Storage,
    key?: Uint8Array | string | FeedOptions<never> | null,
    options?: FeedOptions<never>
  ) {
    super()
    const setup = this.prepare(gather(storage, key, options))
    this.inner = new Session(this as EventEmitter, setup, this.hooks())
    this.inner.open(setup)
  }

  /** The key that names the feed, and lets its holder verify and replicate it. */
  get key(): Buffer | null {
    return this.inner.core?.key ?? null
  }

  /** The key in z-base-32. */
  get id(): string | null {
    return this.inner.core?.id ?? null
  }

  /** The name under which peers look for the feed. It does not reveal the key. */
  get discoveryKey(): Buffer | null {
    return this.inner.core?.discoveryKey ?? null
  }

  /** The key pair that this handle signs with. */
  get keyPair(): KeyPair | null {
    return this.inner.keyPair
  }

  /** The feed's signers and rules. A feed opened by its key learns them from its first peer. */
  get manifest(): Manifest | null {
    return this.inner.core?.manifest ?? null
  }

  /** How the feed is stored. */
  get format(): Format {
    return this.inner.core?.log.format ?? 'hypercore'
  }

  /** The hash of the feed's tree. Null until a feed that was opened by its key has learnt it. */
  get hashType(): HashType | null {
    const log = this.inner.core?.log
    return log?.manifest?.hash ?? (log && log.hashType !== 'blake2b' ? log.hashType : null)
  }

  /** The number of blocks, held here or not. */
  get length(): number {
    return this.inner.length
  }

  /** The bytes in all blocks, without padding. */
  get byteLength(): number {
    const { length, byteLength } = this.inner.size
    return byteLength - length * this.padding
  }

  /** How many of the handle's blocks the feed's signature covers. A snapshot or a branch may have more. */
  get signedLength(): number {
    return Math.min(this.inner.layer?.shared ?? Infinity, this.inner.size.length)
  }

  /** How many blocks are held without a gap, from the first. */
  get contiguousLength(): number {
    return this.inner.opened ? this.inner.log.contiguousLength : 0
  }

  /** The most blocks that any peer has been seen to hold without a gap, from the first. */
  get remoteContiguousLength(): number {
    const { inner } = this
    return inner.opened ? Math.min(inner.log.remoteContiguousLength, inner.log.length) : 0
  }

  /** How many writes opening had to roll back, because a power cut or damage took their data. */
  get rolledBack(): number {
    return this.inner.core?.log.discarded ?? 0
  }

  /** The fork id, which each truncation raises. */
  get fork(): number {
    return this.inner.size.fork
  }

  /** The bytes that encryption adds to each block. */
  get padding(): number {
    return this.inner.padding
  }

  /** Whether this handle can append and truncate. */
  get writable(): boolean {
    return this.inner.writable
  }

  /** False once the handle is closing. */
  get readable(): boolean {
    return this.inner.closing === null && !this.closed
  }

  /** Whether the handle is open. */
  get opened(): boolean {
    return this.inner.opened
  }

  /** Whether the handle has closed, or has failed to open. */
  get closed(): boolean {
    return this.inner.closed
  }

  /** The peers that the feed is replicating with. */
  get peers(): readonly Peer[] {
    return this.inner.opened ? this.inner.core!.replicator.peers : []
  }

  /** Resolves once the properties are set. Methods wait for this themselves. */
  ready(): Promise<void> {
    return this.inner.opening
  }

  /**
   * Closes the handle, once what it wrote is on disk. The last handle closes the feed.
   * Reads that are waiting for peers reject with `error`, or else as `REQUEST_CANCELLED`.
   */
  close({ error }: { error?: unknown } = {}): Promise<void> {
    return this.inner.close(error)
  }

  /** Closes the handle, at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  /** @internal It shows no secret key, as the default would. */
  [Symbol.for('nodejs.util.inspect.custom')](
    _: number,
    options: object,
    inspect: (value: object, options: object) => string
  ): string {
    const { id, opened, closed, writable, length, fork } = this
    const shown = { id, opened, closed, writable, length, fork, peers: this.peers.length }
    return `${this.constructor.name} ${inspect(shown, options)}`
  }

  /** @internal */
  protected prepare(setup: Setup): Setup {
    checkStrictly(setup)
    const storage = setup.storage as { [SHARE]?(setup: Setup): Setup } | null
    return storage?.[SHARE]?.(setup) ?? setup
  }

  /** @internal */
  protected hooks(): SessionHooks {
    return { createCore: (storage, key, options) => new Core(storage, key, options) }
  }
}

/** Each of the storage and the key may be an argument, or an option. */
function gather(storage: unknown, key: unknown, options: Setup | undefined): Setup {
  const isOptions = (value: unknown): value is Setup =>
    typeof value === 'object' &&
    value !== null &&
    !(value instanceof Uint8Array) &&
    !isStorage(value)
  if (isOptions(storage) && key === undefined) return gather(null, storage, undefined)
  const given = isOptions(key) ? key : (options ?? {})
  const rawKey = (isOptions(key) ? null : key) ?? given.key
  return merge(given, {
    storage: storage ?? given.storage,
    key: rawKey === null || rawKey === undefined ? null : parseKey(rawKey)
  })
}
