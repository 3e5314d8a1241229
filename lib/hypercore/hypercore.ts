/** `Hypercore`: a `Feed` with the rest of Hypercore's API, and the members that its ecosystem reaches for. */

import type { EventEmitter } from 'node:events'
import { checkBranchOptions } from '../feed/branches.js'
import type { DownloadOptions } from '../feed/download.js'
import type { Decoded, Encoding, JsonEncoding, TextEncoding } from '../feed/encoding.js'
import {
  DefaultEncryption,
  isProvider,
  providerOf,
  type EncryptionProvider
} from '../feed/encryption.js'
import { Feed, type FeedArguments } from '../feed/feed.js'
import type { BranchOptions, TruncateOptions } from '../feed/options.js'
import { applyProof } from '../feed/proofs.js'
import type { SessionHooks, Setup } from '../feed/session.js'
import { cancelAll, type Waiter } from '../feed/waiting.js'
import { ignore } from '../log/errors.js'
import type { Storage } from '../log/storage.js'
import type { KeyPair } from '../log/keys.js'
import { encodeManifest, type Manifest } from '../log/manifest.js'
import { merge } from '../log/merge.js'
import { EXTENSION, type Peer } from '../replication/partner.js'
import type { Proof } from '../replication/proof.js'
import {
  isMuxer,
  type Connection,
  type Muxer,
  type ReplicationStream
} from '../replication/transport.js'
import { HypercoreCore, type HypercoreReplicator } from './core.js'
import { HypercoreDownload } from './download.js'
import { Extension, type ExtensionHandlers } from './extensions.js'
import { clearMarks, mark, sweep } from './marks.js'
import {
  translate,
  type FullSetup,
  type HypercoreOptions,
  type HypercoreReplicateOptions
} from './options.js'
import { State } from './state.js'

/** A drop-in for Hypercore 10 and 11. */
export class Hypercore<T = Buffer> extends Feed<T> {
  // Opening starts in the base constructor, and may set these before a field's initialiser would run.
  /** @internal The handles on this feed, or those of them that one Corestore made. */
  declare sessions: unknown[]
  /** @internal */
  declare ongc: ((session: unknown) => void) | null
  /** @internal */
  declare onseq: ((index: number, core: unknown) => void) | null
  /** @internal Whether reads mark their blocks. */
  declare protected isMarking: boolean
  /** @internal Hypercore 10's: close when no other handle is left. */
  declare protected autoClose: boolean
  #extensions: Map<string, Extension<never>> | null = null
  #state: State | null = null

  /** @internal Hypercore 10's mark. Without it, Hyperbee 1 passes callbacks, and waits for ever. */
  get [Symbol.for('hypercore.promises')](): boolean {
    return true
  }

  /** @internal */
  get core(): HypercoreCore | null {
    return this.inner.core as HypercoreCore | null
  }

  /** @internal */
  get state(): State | null {
    const { inner } = this
    if (inner.layer === null) return this.core?.state ?? null
    return (this.#state ??= new State(inner, inner.branch?.name || null))
  }

  /** Always 0. Stock sets it after losing writes that peers may hold, which cannot happen here. */
  get recovering(): number {
    return 0
  }

  /** @internal */
  get replicator(): HypercoreReplicator | null {
    return this.core?.replicator ?? null
  }

  /** @internal */
  get globalCache(): unknown {
    return this.opened ? this.core!.globalCache : null
  }

  /** @internal */
  get opening(): Promise<void> {
    return this.inner.opening
  }

  /** @internal */
  get closing(): Promise<void> | null {
    return this.inner.closing
  }

  /** @internal */
  get activeRequests(): Waiter[] {
    return this.inner.waiters.all
  }

  /** @internal */
  get indexedLength(): number {
    return this.length
  }

  /** @internal */
  get encryptionKey(): Buffer | null {
    return this.encryption instanceof DefaultEncryption ? this.encryption.key : null
  }

  /** The cipher of this handle's blocks. */
  get encryption(): EncryptionProvider | null {
    return this.inner.encryption
  }

  /** Replaces the cipher of this handle's blocks. Null reads and writes them as they are stored. */
  async setEncryption(encryption: EncryptionProvider | null): Promise<void> {
    if (!this.opened) await this.ready()
    if (encryption !== null && !isProvider(encryption)) {
      throw this.inner.error(
        'ERR_ASSERTION',
        'Provider does not satisfy HypercoreEncryption interface'
      )
    }
    this.inner.encryption = encryption
  }

  /** Selects the default cipher with `key`, which with `block` is a derived block key. */
  async setEncryptionKey(
    key: Buffer | null,
    options?: { block?: boolean; isBlockKey?: boolean }
  ): Promise<void> {
    if (!this.opened) await this.ready()
    this.inner.encryption = providerOf(
      { key, block: options?.block ?? options?.isBlockKey },
      this.core!
    )
  }

  /** Replaces the key pair that this handle signs with. */
  setKeyPair(keyPair: KeyPair | null): void {
    this.inner.keyPair = keyPair
  }

  /** Sets whether this handle keeps replication channels open. */
  setActive(active: boolean): void {
    this.inner.setActive(!!active)
  }

  /** Sets whether the newest block is fetched with each new length. */
  async setAlwaysLatestBlock(enabled: boolean): Promise<void> {
    if (!this.opened) await this.ready()
    this.replicator!.latestBlock = !!enabled
  }

  /** Puts the feed in a group, whose changes Corestore reports together. A feed has one group. */
  async setGroup(topic: Buffer): Promise<void> {
    await this.ready()
    await this.core!.setGroup(topic)
  }

  /** Resolves once the peers at hand have no greater length, even on a handle that can write. */
  async recover({ timeout = 0 } = {}): Promise<void> {
    await this.inner.begin('recover')
    const limits = this.inner.limits({ timeout })
    while (await this.inner.waiters.wait(this.replicator!.wishes.update(), limits));
  }

  /** The same as `flush()`. Space is freed as blocks are cleared, so there is nothing else to do. */
  compact(): Promise<void> {
    return this.flush()
  }

  /** The manifest, or with `raw` its encoding. */
  getManifest({ raw = false } = {}): Manifest | Buffer | null {
    return raw && this.manifest ? encodeManifest(this.manifest) : this.manifest
  }

  override session<E extends Encoding = 'binary'>(
    options?: HypercoreOptions<Decoded<E>> & BranchOptions & { valueEncoding?: E }
  ): Hypercore<Decoded<E>> {
    void this.inner.begin('make sessions on')
    checkBranchOptions(this.inner, options ?? {})
    const Class = (options as { class?: typeof Hypercore } | undefined)?.class ?? Hypercore
    return new Class(
      null as never,
      null,
      merge(options, { parent: this.inner, keepEncryption: true }) as Setup
    )
  }

  override snapshot<E extends Encoding = 'binary'>(
    options?: HypercoreOptions<Decoded<E>> & { valueEncoding?: E }
  ): Hypercore<Decoded<E>> {
    return this.session<E>(merge(options, { snapshot: true }))
  }

  /** Keeps only the first `length` blocks, and by default none. */
  override truncate(length = 0, options?: TruncateOptions | number): Promise<void> {
    return super.truncate(length, options)
  }

  override download(options?: DownloadOptions): HypercoreDownload {
    return new HypercoreDownload(this.inner, options)
  }

  override replicate(connection: Muxer): Muxer
  override replicate(
    connection: boolean | ReplicationStream,
    options?: HypercoreReplicateOptions
  ): ReplicationStream
  override replicate(
    connection: Connection,
    options?: HypercoreReplicateOptions
  ): ReplicationStream | Muxer {
    const joined: ReplicationStream | Muxer = super.replicate(connection as boolean, {
      ...options,
      extensionNames: () => [...(this.#extensions?.keys() ?? [])]
    })
    if (options?.session) {
      const holder = this.session({ active: false, sessions: [] } as { active: false })
      const stream = isMuxer(joined) ? joined.stream : joined
      stream.once('close', () => void holder.close().catch(ignore))
    }
    return joined
  }

  /** The same as `range.destroy()`. */
  undownload(range: { destroy(): void }): void {
    range.destroy()
  }

  /** Cancels the calls that were given `activeRequests`. */
  clearRequests(activeRequests: unknown[], error?: unknown): void {
    cancelAll(activeRequests as Waiter[], error)
  }

  /** How many levels of siblings a proof of the block at `index` must bring. */
  async missingNodes(index: number): Promise<number> {
    await this.ready()
    return (await this.inner.log.gate.call((native) => native.missingLevels([2 * index])))[0]
  }

  /** Verifies and stores a proof. False if it does not connect to the tree as it is. */
  applyProof(proof: Proof): Promise<boolean> {
    return applyProof(this.inner, proof)
  }

  /** Listens for, and sends, messages under `name`. */
  registerExtension<M = Buffer>(name: string, handlers: ExtensionHandlers<M> = {}): Extension<M> {
    if (this.#extensions === null) {
      ;(this as EventEmitter).on(EXTENSION, (heard: string, message: Buffer, peer: Peer) => {
        this.#extensions!.get(heard)?.receive(message, peer)
      })
    }
    const extensions = (this.#extensions ??= new Map()) as Map<string, unknown> as Map<
      string,
      Extension<M>
    >
    const extension =
      extensions.get(name) ??
      new Extension<M>(
        name,
        () => this.peers,
        () => extensions.delete(name)
      )
    extension.handlers = handlers
    extensions.set(name, extension)
    this.replicator?.announceExtensions()
    return extension
  }

  /** Removes all marks, and from now until `sweep()` marks each block that this handle reads. */
  async startMarking(): Promise<void> {
    await this.ready()
    if (this.inner.branch)
      throw this.inner.error(
        'ERR_ASSERTION',
        `Hypercore cannot be gc'ed when ${this.inner.isOnBranch ? 'a named' : 'an atomic'} session`
      )
    if (this.isMarking)
      throw this.inner.error('ERR_ASSERTION', "Hypercore cannot be gc'ed when already in gc mode")
    await this.clearMarkings()
    this.watchReads(true)
  }

  /** Marks blocks to survive `sweep()`. */
  markBlock(start: number, end = start + 1): Promise<void> {
    return mark(this.inner, start, end)
  }

  /** Removes all marks. */
  clearMarkings(): Promise<void> {
    return clearMarks(this.inner)
  }

  /** Clears every block that is not marked. */
  async sweep(_options?: { batchSize?: number }): Promise<void> {
    await sweep(this.inner)
    this.watchReads(false)
  }

  /** @internal */
  protected override prepare(setup: Setup): Setup {
    const parent = setup.parent?.feed as Hypercore | undefined
    const { onseq = parent?.onseq ?? null, autoClose = parent?.autoClose ?? false } =
      setup as FullSetup
    this.autoClose = autoClose
    this.onseq = onseq
    this.isMarking = parent?.isMarking ?? false
    this.sessions = []
    return translate(setup)
  }

  /** @internal */
  protected override hooks(): SessionHooks {
    return {
      createCore: (storage, key, options) =>
        new HypercoreCore(storage, { ...options, key, autoClose: true }),
      onJoin: ({ sessions, ongc, parent }: FullSetup) => {
        const elder = parent?.feed as Hypercore | undefined
        this.sessions = sessions ?? elder?.sessions ?? this.sessions
        this.ongc = ongc ?? elder?.ongc ?? null
        this.sessions.push(this)
        this.watchReads(this.isMarking)
      },
      onOpen: ({ group }: FullSetup) => {
        if (!this.inner.sparse) this.download()
        return group ? this.core!.setGroup(group) : undefined
      },
      onLeave: () => {
        const position = this.sessions.lastIndexOf(this)
        if (position === -1) return
        this.sessions.splice(position, 1)
        this.ongc?.(this)
        const others = [...this.core!.members].filter(({ feed }) => feed !== this)
        if (others.length === 1 && (others[0].feed as Hypercore).autoClose)
          others[0].close().catch(ignore)
      }
    }
  }

  /** @internal */
  protected watchReads(isMarking: boolean): void {
    const { inner, onseq } = this
    this.isMarking = isMarking
    inner.onRead =
      !isMarking && !onseq
        ? null
        : (start, end) => {
            for (let index = start; onseq && index < end; index++) onseq(index, this)
            return isMarking ? mark(inner, start, end) : undefined
          }
  }
}

// The handle's settings, which Hypercore shows as properties.
for (const name of [
  'wait',
  'timeout',
  'onwait',
  'weak',
  'exclusive',
  'snapshotted',
  'sparse',
  'waits'
] as const) {
  Object.defineProperty(Hypercore.prototype, name, {
    get(this: { inner: Record<string, unknown> }): unknown {
      return this.inner[name]
    },
    set(this: { inner: Record<string, unknown> }, value: unknown): void {
      this.inner[name] = value
    }
  })
}

/** `Hypercore`'s constructor, which takes the type of the values from `valueEncoding`. */
export interface HypercoreConstructor {
  /** Opens a feed of strings. */
  new (
    ...args: FeedArguments<HypercoreOptions<string> & { valueEncoding: TextEncoding }>
  ): Hypercore<string>
  /** Opens a feed of JSON values. */
  new <T = unknown>(
    ...args: FeedArguments<HypercoreOptions<T> & { valueEncoding: JsonEncoding }>
  ): Hypercore<T>
  /** Opens a feed of bytes, or of what a codec gives. */
  new <T = Buffer>(storage: Storage, options?: HypercoreOptions<T>): Hypercore<T>
  /** Opens the feed with `key`. */
  new <T = Buffer>(
    storage: Storage,
    key: Uint8Array | string | null,
    options?: HypercoreOptions<T>
  ): Hypercore<T>
  /** Opens the feed that the options describe. */
  new <T = Buffer>(options: HypercoreOptions<T>): Hypercore<T>
  /** What every instance inherits, whatever its values. */
  readonly prototype: Hypercore<unknown>
}
