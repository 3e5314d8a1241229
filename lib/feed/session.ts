/** The life and the settings of one handle. `Feed` is its public face. */

import type { EventEmitter } from 'node:events'
import type { Size } from '../log/addon.js'
import type { Branch, Watcher } from '../log/branch.js'
import { StoredValues } from '../log/changes.js'
import type { Codec } from '../log/codec.js'
import { coded, ignore, type FeedError } from '../log/errors.js'
import { parseKey, type KeyPair } from '../log/keys.js'
import type { Layer } from '../log/layer.js'
import type { Change, Log } from '../log/log.js'
import { merge } from '../log/merge.js'
import { MAX_TIMEOUT_MS } from '../log/pace.js'
import type { Snapshot } from '../log/snapshot.js'
import { userDataEdit, type Values } from '../log/values.js'
import { enterBranch, leaveBranch } from './branches.js'
import { emitSafely, type Core, type Member } from './core.js'
import { codecOf } from './encoding.js'
import { providerOf, type EncryptionProvider } from './encryption.js'
import type { BranchOptions, FeedOptions, WaitOptions } from './options.js'
import { cancelAll, Waiters, type Limits } from './waiting.js'

export interface Setup extends FeedOptions<never>, BranchOptions {
  storage?: unknown
  /** The handle that this one is a session of. */
  parent?: Session
  /** The parent's cipher goes before one in these options, as in Hypercore 11. */
  keepEncryption?: boolean
  /** An open feed to join. */
  core?: Core | null
  /** Further options, which opening waits for. */
  preload?: Promise<Setup> | null
  /** False shows only as much of the feed as is held without a gap. */
  sparse?: boolean
}

/** Where a subclass of `Feed` takes part. These may be called before its fields exist. */
export interface SessionHooks {
  createCore(storage: unknown, key: Buffer | null, options: Setup): Core
  onJoin?(options: Setup): void
  onOpen?(options: Setup): Promise<void> | void
  onLeave?(): void
}

export class Session implements Member, Watcher {
  core: Core | null = null
  opening!: Promise<void>
  opened = false
  closing: Promise<void> | null = null
  closed = false

  keyPair: KeyPair | null
  codec: Codec<unknown> | null = null
  encodeBatch: ((values: never[]) => Uint8Array[]) | null = null
  encryption: EncryptionProvider | null = null
  snapshot: Snapshot | null = null
  /** The branch that it writes to, or that its snapshot is of. */
  branch: Branch | null = null
  onwait: ((index: number, feed: unknown) => void) | null
  /** Told of each block that is about to be read. */
  onRead: ((start: number, end: number) => Promise<void> | void) | null = null
  wait: boolean
  timeout: number
  active: boolean
  exclusive = false
  /** Whether it has changed the feed, and so must flush when it closes. */
  hasWritten = false
  /** How many of its reads have had to wait for peers. */
  waits = 0
  /** How many searches for peers it has under way. */
  searches = 0
  readonly weak: boolean
  readonly sparse: boolean
  readonly readOnly: boolean
  readonly snapshotted: boolean
  readonly waiters = new Waiters(() => this.core?.discoveryKey ?? null)
  #unlock: (() => void) | null = null
  #giveUp: (() => void) | null = null
  /** What a handle that is not sparse last showed as its length. */
  #shownLength = 0

  constructor(
    readonly feed: EventEmitter,
    options: Setup,
    private readonly hooks: SessionHooks
  ) {
    const { parent } = options
    this.keyPair = options.keyPair ?? null
    this.onwait = options.onwait === undefined ? (parent?.onwait ?? null) : options.onwait
    this.wait = options.wait !== false && parent?.wait !== false
    this.timeout = options.timeout ?? parent?.timeout ?? 0
    this.weak = options.weak ?? parent?.weak ?? false
    this.sparse = options.sparse !== false && parent?.sparse !== false
    this.active = options.active ?? !this.weak
    this.readOnly = options.writable === undefined ? !!parent?.readOnly : options.writable === false
    this.snapshotted = options.snapshot ?? parent?.snapshotted ?? false
  }

  /** Only for a handle that has opened. */
  get log(): Log {
    return this.core!.log
  }

  /** What the handle shows, unless that is the feed itself. */
  get layer(): Layer | null {
    return this.snapshot ?? this.branch
  }

  /** The state that the handle shows. */
  get size(): Size {
    return this.snapshot ?? (this.opened ? (this.branch ?? this.log) : EMPTY)
  }

  get length(): number {
    return this.sparse || this.layer || !this.opened ? this.size.length : this.log.contiguousLength
  }

  /** Whether it is on a stored branch, whose blocks need no signature. */
  get isOnBranch(): boolean {
    return !!this.branch?.name
  }

  get values(): Values {
    return this.branch?.values ?? new StoredValues(this.log, '')
  }

  get padding(): number {
    return this.encryption && (this.core?.manifest || this.core?.compat)
      ? this.encryption.padding(this.core, this.size.length)
      : 0
  }

  get writable(): boolean {
    if (!this.opened || this.readOnly || this.log.readOnly) return false
    return !!this.keyPair?.secretKey || this.log.isDraft || this.isOnBranch
  }

  error(code: FeedError['code'], message: string): FeedError {
    return coded(code, message, this.core?.discoveryKey)
  }

  /** Throws if the handle is closing. Returns a promise only if it has yet to open. */
  begin(action: string): Promise<void> | undefined {
    if (this.closing) throw this.error('SESSION_CLOSED', `Cannot ${action} a closed session`)
    return this.opened ? undefined : this.opening
  }

  limits(options: WaitOptions | undefined): Limits {
    const timeout = Number(options?.timeout ?? this.timeout)
    if (Number.isNaN(timeout))
      throw this.error('BAD_ARGUMENT', 'A timeout is a number of milliseconds')
    const deadline =
      timeout > 0 && timeout <= MAX_TIMEOUT_MS ? performance.now() + timeout : undefined
    return { deadline, signal: options?.signal, activeRequests: options?.activeRequests }
  }

  addSearches(count: number): void {
    this.searches += count
    this.core?.replicator.addSearches(count)
  }

  setActive(active: boolean): void {
    if (active === this.active || this.closing) return
    this.active = active
    if (this.opened) this.core!.replicator.activity.add(active ? 1 : -1)
  }

  open(options: Setup): void {
    this.opening = this.#open(options)
    this.opening.catch(ignore)
    if (!this.opened) options.atom?.expect(this.opening)
  }

  close(error?: unknown): Promise<void> {
    return (this.closing ??= this.#close(error))
  }

  onChange({ appends, ancestors, manifest }: Change): void {
    const { feed, log } = this
    if (manifest) emitSafely(feed, 'manifest')
    if (ancestors !== null && this.layer === this.branch && this.branch) this.#readAgain()
    if (this.layer !== null || !this.opened) return
    if (ancestors !== null) emitSafely(feed, 'truncate', ancestors, log.fork)
    const count = this.sparse ? appends : Number(log.contiguousLength > this.#shownLength)
    this.#shownLength = log.contiguousLength
    for (let i = 0; i < count; i++) emitSafely(feed, 'append')
  }

  onGrowth(ancestors: number | null, appends: number): void {
    if (this.snapshot !== null || !this.opened) return
    if (ancestors === null) this.waiters.wake(({ awaitsGrowth }) => awaitsGrowth)
    else this.#readAgain()
    if (ancestors !== null) emitSafely(this.feed, 'truncate', ancestors, this.branch!.fork)
    for (let i = 0; i < appends; i++) emitSafely(this.feed, 'append')
  }

  setUserData(key: string, value: string | Uint8Array | null): Promise<void> {
    this.hasWritten = true
    return this.branch?.values.edit([userDataEdit(key, value)]) ?? this.log.setUserData(key, value)
  }

  /** Goes over to a branch of another feed. Whatever it waits for is then sought there. */
  moveTo(core: Core, branch: Branch): void {
    const old = this.core!
    core.join(this)
    const activity = Number(this.active && this.opened && !this.closing)
    for (const [{ replicator }, sign] of [
      [core, 1],
      [old, -1]
    ] as const) {
      if (activity > 0) replicator.activity.add(sign)
      if (this.searches > 0) replicator.addSearches(sign * this.searches)
    }
    this.branch!.watchers.delete(this)
    branch.watchers.add(this)
    this.core = core
    this.branch = branch
    this.waiters.wake(() => true)
    old.leave(this)?.catch(ignore)
  }

  /** After a truncation, a block that peers were asked for may be the branch's own. */
  #readAgain(): void {
    this.waiters.wake(({ isOptional }) => !isOptional)
  }

  /** Waits for nothing that is ready, so that a session of an open feed is open at once. */
  async #open(given: Setup): Promise<void> {
    let options = given
    try {
      if (given.preload) options = merge(given, await given.preload)
      const { parent } = options
      if (parent && parent.core === null) await parent.opening
      const core = this.#join(options)
      if (!core.opened) await core.opening
      if (parent && !parent.opened) await parent.opening

      const { log } = core
      this.keyPair ??= options.keyPair ?? parent?.keyPair ?? log.keyPair
      this.codec = codecOf(options.valueEncoding)
      this.encodeBatch = options.encodeBatch ?? null
      const inherited = parent?.encryption ?? null
      const own = options.encryption && providerOf(options.encryption, core)
      this.encryption = (options.keepEncryption && inherited) || own || inherited
      if (options.pushOnly) core.replicator.pushOnly = true
      const entering = parent && enterBranch(this, parent, options)
      if (entering) await entering
      if (this.snapshotted) {
        const snapshot = log.snapshot(this.branch === parent?.branch ? parent.layer : this.branch)
        this.snapshot = snapshot instanceof Promise ? await snapshot : snapshot
        const leaving = leaveBranch(this)
        if (leaving) await leaving
      }
      this.exclusive = !!options.exclusive && options.writable !== false
      if (this.exclusive) await this.#awaitTurn(core)
      if (options.manifest && log.manifest === null) await log.setManifest(options.manifest)
      for (const [key, value] of Object.entries(options.userData ?? {}))
        await this.setUserData(key, value)
      const extra = this.hooks.onOpen?.(options)
      if (extra) await extra
      this.#shownLength = log.contiguousLength
      if (this.active) core.replicator.activity.add(1)
      this.opened = true
    } catch (error) {
      await leaveBranch(this)
      await this.#leave()?.catch(ignore)
      this.#closed()
      throw error
    }
    // Listeners are added after the constructor returns.
    await undefined
    emitSafely(this.feed, 'ready')
    if (this.core!.closing) this.close().catch(ignore)
  }

  #awaitTurn(core: Core): Promise<unknown> {
    const { turn, leave } = core.queueExclusive()
    this.#unlock = leave
    return new Promise((resolve, reject) => {
      void turn.then(resolve)
      // A turn that is free comes first, so that writes that were asked for before the close are kept.
      this.#giveUp = () =>
        setImmediate(reject, this.error('SESSION_CLOSED', 'The session closed before its turn'))
      if (this.closing) this.#giveUp()
    })
  }

  #join(options: Setup): Core {
    const core =
      options.core ??
      options.parent?.core ??
      this.hooks.createCore(options.storage, options.key ? parseKey(options.key) : null, options)
    core.join(this)
    this.core = core
    if (this.searches > 0) core.replicator.addSearches(this.searches)
    this.hooks.onJoin?.(options)
    return core
  }

  async #close(error: unknown): Promise<void> {
    if (!this.opened) {
      this.#giveUp?.()
      if (this.core?.closesWith(this)) this.core.home.interrupt?.()
      await this.opening.catch(ignore)
    }
    if (this.closed) return
    const core = this.core!
    if (this.active) core.replicator.activity.add(-1)
    this.opened = false
    cancelAll(this.waiters.all, error)
    try {
      const leaving = leaveBranch(this)
      if (leaving) await leaving
      // The last handle leaves it to the log, which flushes as it closes.
      if (this.hasWritten && !core.closesWith(this)) await core.log.flush()
    } finally {
      try {
        await this.#leave()
      } finally {
        this.#closed()
      }
    }
  }

  #leave(): Promise<void> | undefined {
    if (this.searches > 0) this.addSearches(-this.searches)
    if (this.snapshot) this.log.layers.release(this.snapshot)
    this.#unlock?.()
    this.hooks.onLeave?.()
    return this.core?.leave(this)
  }

  #closed(): void {
    this.closed = true
    emitSafely(this.feed, 'close')
  }
}

const EMPTY: Size = { length: 0, byteLength: 0, fork: 0 }
