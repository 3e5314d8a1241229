/**
 * The state that all handles on one feed share.
 *
 * The engine runs ahead on its workers. The fields here follow it one write at a time, and change
 * together with the notice of that write, so that no listener sees half of one.
 */

import type { Audit, Credentials, Format, Hints, NativeLog, Parting, Size, Soon } from './addon.js'
import { Appender, type Append, type AppendResult, type AppendTarget } from './appender.js'
import { createBitfield, forEachRun, gaps, type Runs } from './bitfield.js'
import { fromAddon, ignore, type FeedError } from './errors.js'
import { Gate } from './gate.js'
import type { Address, Home, Tenancy } from './home.js'
import { discoveryKeyOf, keyPairOf, type KeyPair } from './keys.js'
import type { Layer } from './layer.js'
import { Layers } from './layers.js'
import { encodeManifest, parseManifest, type Manifest, type ManifestInput } from './manifest.js'
import { openOptions, type LogOptions } from './options.js'
import { costOf, writeInline } from './pace.js'
import { Reader } from './reader.js'
import { keepCleared, Snapshot } from './snapshot.js'
import { Syncer } from './syncer.js'
import { userDataOf } from './values.js'
import { WriteQueue } from './write-queue.js'

/** What one write did. */
export interface Change {
  /** How many appends made the feed longer. */
  appends: number
  /** How many blocks a truncation kept, if there was one. */
  ancestors: number | null
  added: Runs
  removed: Runs
  /** The manifest became known. */
  manifest: boolean
}

export interface LogObserver {
  onChange(change: Change): void
  onIdle(): void
  /** A write that nobody was waiting for failed. */
  onError(error: Error): void
}

/** A message from a peer, and the blocks that it says it has. */
export interface Delivery {
  bytes: Buffer
  framing: 'data' | 'span' | 'dat'
  start: number
  end: number
  hasUpgrade?: boolean
}

/** A stored delivery gives the blocks that were new. */
export type Outcome = Runs | 'stale' | 'conflict' | FeedError

export class Log implements AppendTarget {
  key: Buffer | null = null
  discoveryKey: Buffer | null = null
  keyPair: KeyPair | null = null
  manifest: Manifest | null = null
  /** Whether the key is the signer's public key, and not the manifest's hash. */
  compat = false
  format: Format = 'hypercore'
  /** Whether its tree is Hypercore 9's, and so are its peers. */
  speaksDat = false
  hashType: Hints['hashType'] = 'blake2b'
  length = 0
  byteLength = 0
  fork = 0
  held = createBitfield()
  contiguousLength = 0
  remoteContiguousLength = 0
  /** The writer was caught signing two histories, so the feed no longer replicates. */
  frozen = false
  readOnly = false
  /** How many unsynced writes recovery rolled back. */
  discarded = 0
  /** Counts changes, so that an answer that took a while can be known to be out of date. */
  revision = 0
  /** Counts truncations, which need not change the length or the fork id for good. */
  truncations = 0
  /** Told roughly how many bytes peers are about to add. It refuses them by throwing. */
  admit: ((bytes: number) => void) | null = null

  /**
   * Awaited before what peers sent is stored, with the length that the feed will have. One that is
   * set while a delivery is under way is called just after it, so that it misses none.
   */
  beforeReceive: ((length: number) => unknown) | null = null

  readonly gate = new Gate<NativeLog>('feed')
  readonly reader = new Reader(this.gate)
  readonly layers = new Layers(this.gate)
  readonly queue: WriteQueue
  readonly #appender: Appender
  readonly #syncer: Syncer
  #tenancy: Tenancy | null = null
  #closed: Promise<void> | undefined

  constructor(private readonly observer: LogObserver) {
    this.queue = new WriteQueue(() => observer.onIdle())
    this.#appender = new Appender(this, this.queue)
    this.#syncer = new Syncer(
      // Closing syncs as well, so a sync that comes too late only waits for that.
      async () => (this.gate.isOpen ? this.gate.call((native) => native.flush()) : this.#closed),
      (error) => observer.onError(error)
    )
  }

  async open(home: Home, address: Address, options: LogOptions): Promise<void> {
    try {
      const settings = openOptions(this.key, options, home)
      this.readOnly = settings.readOnly
      this.#tenancy = await home.enter(settings, address)
    } catch (error) {
      throw fromAddon(error, this.discoveryKey)
    }
    const { native } = this.#tenancy
    this.gate.open(native)
    const identity = native.identity()
    if (identity.key) this.#name(identity.key)
    this.keyPair = keyPairOf(identity)
    this.held = native.held()
    this.contiguousLength = this.held.firstUnset(0)
    Object.assign(this, native.size(), native.hints())
    this.compat = this.speaksDat
    this.#learnManifest()
  }

  /** Whether it is a static feed that has yet to be finalized. */
  get isDraft(): boolean {
    return this.key === null && this.format === 'sleep'
  }

  has(index: number): boolean {
    return index < this.contiguousLength || (index < this.length && this.held.get(index))
  }

  /** The present state. One that a truncation is replacing cannot be kept, so that is waited out. */
  snapshot(of: Layer | null): Soon<Snapshot> {
    const take = (): Snapshot => this.layers.add(new Snapshot(of ?? this))
    return this.layers.isRewinding ? this.queue.run(take) : take()
  }

  append(append: Append): Promise<AppendResult> {
    return this.#appender.add(append)
  }

  write(chunks: Uint8Array[], sizes: Uint32Array, bytes: number, by: Credentials): Soon<void> {
    const cost = costOf(bytes, sizes.length)
    const stored = (size: Size): void => {
      this.#hold(this.length, size.length)
      this.#resize(size)
      this.#syncer.wrote(cost)
    }
    const result = writeInline(cost, (inline) =>
      this.gate.call((native) => native.append(chunks, sizes, by, inline))
    )
    return result instanceof Promise ? result.then(stored) : stored(result)
  }

  announceAppends(previousLength: number, appends: number): void {
    this.#announce({ appends, added: [previousLength, this.length] })
  }

  /** `fork` is asked for when it is this truncation's turn. */
  truncate(length: number, fork: () => number, by: Credentials): Promise<void> {
    return this.queue.run(() =>
      this.#rewind(length, (native) => native.truncate(length, fork(), by))
    )
  }

  /** Returns the bytes of storage freed. */
  clear(runs: () => Soon<Runs>): Promise<number> {
    return this.queue.run(async () => {
      const cleared = await runs()
      const snapshots = [...this.layers].filter((layer) => layer instanceof Snapshot)
      await keepCleared(this.reader, snapshots, cleared)
      const freed = await this.gate
        .call((native) => native.clear(cleared))
        .catch((error) => {
          // The blocks may be disowned although their space is not freed.
          this.#drop(gaps(this.gate.native.held(), 0, this.length))
          throw error
        })
      this.#drop(cleared)
      return freed
    })
  }

  audit(forget: boolean): Promise<Audit> {
    return this.queue.run(async () => {
      const audit = await this.gate.call((native) => native.audit(forget))
      if (forget) this.#drop(audit.damaged)
      return audit
    })
  }

  /** Runs a write that changes no block and no length. */
  change<T>(action: (native: NativeLog) => Promise<T>): Promise<T> {
    return this.queue.run(async () => {
      const result = await this.gate.call(action)
      this.#syncer.wrote(0)
      return result
    })
  }

  async setUserData(key: string, value: string | Uint8Array | null): Promise<void> {
    const bytes = userDataOf(key, value)
    await this.change((native) => native.setUserData(key, bytes))
  }

  async setManifest(manifest: ManifestInput): Promise<void> {
    await this.change((native) => native.setManifest(encodeManifest(manifest)))
    this.#announce({})
  }

  finalize(): Promise<void> {
    return this.queue.run(async () =>
      this.#name(await this.gate.call((native) => native.finalize()))
    )
  }

  /** Verifies and stores what peers sent. `onOutcomes` runs before the change is announced. */
  async receive(deliveries: Delivery[], onOutcomes: (outcomes: Outcome[]) => void): Promise<void> {
    const hook = this.beforeReceive
    if (hook !== null) {
      const messages = deliveries.filter(({ hasUpgrade }) => hasUpgrade).map(({ bytes }) => bytes)
      const length =
        messages.length === 0
          ? this.length
          : await this.gate.call((native) => native.lengthAfter(messages))
      await this.beforeReceive?.(length)
    }
    await this.queue.run(async () => {
      let cost = 0
      for (const { bytes, start, end } of deliveries) cost += costOf(bytes.length, end - start)
      this.admit?.(cost)
      const messages = deliveries.map(({ bytes }) => bytes)
      const spans = deliveries.map(({ framing }) => framing === 'span')
      const isDat = deliveries[0].framing === 'dat'
      const receipt = await writeInline(cost, (inline) =>
        this.gate.call((native) =>
          isDat ? native.put(messages, true, inline) : native.receive(messages, spans, inline)
        )
      )
      const appends = receipt.size.length > this.length ? 1 : 0
      this.#resize(receipt.size)
      this.#syncer.wrote(cost)
      const added: Runs = []
      const outcomes = receipt.outcomes.map((outcome, position): Outcome => {
        this.frozen ||= outcome === 'conflict'
        if (outcome === 'stale' || outcome === 'conflict') return outcome
        if (outcome !== 'stored') return fromAddon(outcome, this.discoveryKey)
        const fresh = gaps(this.held, deliveries[position].start, deliveries[position].end)
        forEachRun(fresh, (start, end) => {
          this.#hold(start, end)
          if (added.at(-1) === start) added[added.length - 1] = end
          else added.push(start, end)
        })
        return fresh
      })
      const manifest = this.#learnManifest()
      onOutcomes(outcomes)
      this.#announce({ appends, added, manifest })
    })
    if (hook === null && this.beforeReceive !== null) await this.beforeReceive(this.length)
  }

  /** Takes a proof from a newer fork, and moves to that fork once it is known where it parts. */
  followFork(message: Buffer): Promise<Parting | null> {
    return this.queue.run(async () => {
      const parting = await this.gate.call((native) => native.exploreFork(message))
      if (parting?.width === 0)
        await this.#rewind(parting.ancestors, (native) => native.adoptFork())
      else this.#announce({})
      return parting
    })
  }

  /** Resolves once every write that has resolved is on disk. */
  sync(): Promise<void> {
    return this.#syncer.flush()
  }

  /** Lets the sync that a new peer's first proof would wait for run during its handshake. */
  expectPeer(): void {
    this.#syncer.hasten()
  }

  /** Resolves once every write that has been asked for is on disk. */
  async flush(): Promise<void> {
    await this.queue.run(() => {})
    await this.sync()
  }

  close(purge: boolean): Promise<void> {
    return this.queue.run(async () => {
      this.#syncer.stop()
      try {
        this.#closed ??= this.gate.close((native) =>
          native.close(this.remoteContiguousLength, purge)
        )
        await this.#closed
      } finally {
        await this.#tenancy?.leave(purge)
      }
    })
  }

  /**
   * Catches up with a write that did not go through this class. It cut the feed to `ancestors` blocks,
   * unless that is null, and left `stored` held, which is null if it left the blocks alone.
   * Returns the function that announces it.
   */
  follow(ancestors: number | null, stored: Runs | null, cost: number): () => void {
    this.#syncer.wrote(cost)
    if (stored === null) return ignore
    const removed = ancestors === null ? [] : this.#cut(ancestors)
    const previousLength = ancestors ?? this.length
    this.#resize(this.gate.native.size())
    forEachRun(stored, (start, end) => this.#hold(start, end))
    const appends = Number(this.length > previousLength)
    return () => this.#announce({ appends, ancestors, added: stored, removed })
  }

  async #rewind(ancestors: number, rewind: (native: NativeLog) => Promise<Size>): Promise<void> {
    const size = await this.layers.protect(ancestors, () => this.gate.call(rewind))
    const removed = this.#cut(ancestors)
    this.#resize(size)
    this.#announce({ ancestors, removed })
  }

  #cut(ancestors: number): Runs {
    this.truncations++
    this.held.remove(ancestors, Infinity)
    this.contiguousLength = Math.min(this.contiguousLength, ancestors)
    this.remoteContiguousLength = Math.min(this.remoteContiguousLength, ancestors)
    return ancestors < this.length ? [ancestors, this.length] : []
  }

  #name(key: Buffer): void {
    this.key = key
    this.discoveryKey = this.gate.discoveryKey = discoveryKeyOf(key)
  }

  #hold(start: number, end: number): void {
    this.held.insert(start, end)
    this.layers.onArrival(start, end)
    if (start <= this.contiguousLength) this.contiguousLength = this.held.firstUnset(start)
  }

  #drop(removed: Runs): void {
    forEachRun(removed, (start, end) => this.held.remove(start, end))
    this.contiguousLength = this.held.firstUnset(0)
    this.#announce({ removed })
  }

  #resize({ length, byteLength, fork }: Size): void {
    this.length = length
    this.byteLength = byteLength
    this.fork = fork
  }

  /** Whether the manifest has just become known. */
  #learnManifest(): boolean {
    const encoded =
      this.manifest === null &&
      !this.speaksDat &&
      this.gate.isOpen &&
      this.gate.native.identity().manifest
    if (!encoded) return false
    const { signers } = (this.manifest = parseManifest(encoded))
    this.compat = signers.length === 1 && signers[0].publicKey.equals(this.key!)
    return true
  }

  #announce(change: Partial<Change>): void {
    const { appends = 0, ancestors = null, added = [], removed = [] } = change
    const manifest = this.#learnManifest() || change.manifest === true
    this.revision++
    this.observer.onChange({ appends, ancestors, added, removed, manifest })
  }
}
