/** What a classic feed shows without a callback, and how it opens and closes. */

import { randomBytes } from 'node:crypto'
import { EventEmitter } from 'node:events'
import { emitSafely } from '../feed/core.js'
import { ignore } from '../log/errors.js'
import type { Guard } from '../replication/dat/guard.js'
import type { NoiseKeyPair } from '../replication/dat/options.js'
import { DatStream } from '../replication/dat/stream.js'
import { callBack, failure, withCallback, type Callback } from './callbacks.js'
import type { Context } from './context.js'
import { Engine, valueCodec, type ClassicStorage } from './engine.js'
import { Extensions } from './extensions.js'
import type { ClassicOptions } from './options.js'
import { createTransferStats, type ClassicPeer, type TransferStats } from './peer.js'
import { Waits } from './waits.js'

/** The most requests in flight to one peer, unless `maxRequests` is more. */
const WIDEST_WINDOW = 512

/** The properties and the life of a classic feed. Until it is open, numbers are 0 and keys may be null. */
export class ClassicBase<T> extends EventEmitter {
  /** What the feed calls itself on a stream of version 6. */
  readonly id = randomBytes(32)
  /** The peers that the feed is replicating with. */
  readonly peers: ClassicPeer[] = []
  /** Whether the feed has opened. It stays true after closing. */
  opened = false
  /** Whether the feed has closed. */
  closed = false
  /** Whether new peers are asked for blocks. Change it with `setDownloading`. */
  downloading: boolean
  /** Whether new peers are given blocks. Change it with `setUploading`. */
  uploading: boolean
  /** @internal */
  protected readonly context: Context<T>
  #isDownloadingSet: boolean
  #noiseKeyPair: NoiseKeyPair | undefined
  #closing: Promise<void> | null = null

  /** Opens the feed in `storage`, or creates one. */
  constructor(
    storage: ClassicStorage,
    key?: Buffer | string | ClassicOptions<T> | null,
    given?: ClassicOptions<T>
  ) {
    super()
    const hasKey = typeof key === 'string' || key instanceof Uint8Array
    const options = given ?? (hasKey ? null : key) ?? {}
    const feed = Engine.open(storage, (hasKey ? (key as Buffer) : options.key) ?? null, options)
    const { own: session } = feed
    const { peers } = this
    this.downloading = options.downloading !== false
    this.uploading = options.uploading !== false
    this.#isDownloadingSet = options.downloading !== undefined
    this.#noiseKeyPair = options.noiseKeyPair
    this.context = {
      face: this,
      options,
      feed,
      session,
      log: session.log,
      peers,
      expectedLength: -1,
      codec: valueCodec(options.valueEncoding),
      waits: new Waits(peers),
      extensions: new Extensions(peers, () => session.core!.replicator.announceExtensions()),
      totals: options.stats === undefined || options.stats ? createTransferStats() : null,
      opening: this.#open(feed, options)
    }
    this.maxRequests = options.maxRequests || 16
    // Each waiting `update` listens to it, and there may be any number of those.
    feed.setMaxListeners(0)
    feed
      .on('append', () => this.emit('append'))
      .on('storage-error', (error) => this.emit('storage-error', error))
    callBack(this.context.opening, (error) => error && this.emit('error', error))
  }

  /** The key that names the feed. A static feed has none until it is finalized. */
  get key(): Buffer | null {
    return this.context.log.key
  }

  /** The name under which peers look for the feed. */
  get discoveryKey(): Buffer | null {
    return this.context.log.discoveryKey
  }

  /** The key that signs, if it is here. */
  get secretKey(): Buffer | null {
    return this.context.session.keyPair?.secretKey ?? null
  }

  /** The number of blocks, held here or not. */
  get length(): number {
    return this.context.log.length
  }

  /** The bytes in all blocks. */
  get byteLength(): number {
    return this.context.log.byteLength
  }

  /** The greatest length that a peer is known to have. */
  get remoteLength(): number {
    return this.peers.reduce((most, { remoteLength }) => Math.max(most, remoteLength), 0)
  }

  /** Whether the feed can be appended to. */
  get writable(): boolean {
    return this.readable && this.context.feed.writable
  }

  /** False once the feed is closing. */
  get readable(): boolean {
    return this.#closing === null && !this.context.feed.closed
  }

  /** Whether the feed is on its way to being open. */
  get opening(): boolean {
    return !this.opened && !this.context.feed.closed
  }

  /** Whether the feed is on its way to being closed. */
  get closing(): boolean {
    return this.#closing !== null && !this.closed
  }

  /** False for a static feed. */
  get live(): boolean {
    const { log, options } = this.context
    return log.length > 0 && log.gate.isOpen
      ? log.gate.native.signature() !== null
      : options.live !== false
  }

  /** Whether only what is asked for is downloaded. */
  get sparse(): boolean {
    return !!this.context.options.sparse
  }

  /** While this waits, calls with `ifAvailable` do not give up. Hold it while looking for peers. */
  get ifAvailable(): Guard {
    return this.context.waits.guard
  }

  /** The requests that are in flight to a new peer. */
  get maxRequests(): number {
    return this.context.session.core!.replicator.inflightRange[0]
  }

  set maxRequests(count: number) {
    this.context.session.core!.replicator.inflightRange = [count, Math.max(count, WIDEST_WINDOW)]
  }

  /** This end's identity on the streams that the feed makes. */
  get noiseKeyPair(): NoiseKeyPair {
    return (this.#noiseKeyPair ??= DatStream.keyPair())
  }

  /** What has been exchanged, in all and with each present peer. Null if the feed does not count. */
  get stats(): { totals: TransferStats; peers: TransferStats[] } | null {
    const { totals } = this.context
    return totals && { totals, peers: this.peers.map(({ stats }) => stats!) }
  }

  /** Calls back once the feed is open. */
  ready(callback?: Callback): void {
    callBack(
      this.#closing ? Promise.reject(failure('SESSION_CLOSED')) : this.context.opening,
      callback
    )
  }

  /** The same as `ready`. */
  open(callback?: Callback): void {
    this.ready(callback)
  }

  /** Closes the feed, once what it wrote is on disk. Calls that wait for peers fail. */
  close(callback?: Callback): void
  close(...args: unknown[]): void {
    callBack((this.#closing ??= this.#close(false)), withCallback(args)[1])
  }

  /** Closes the feed, and deletes it with its secret key. */
  destroyStorage(callback?: Callback): void {
    const { feed } = this.context
    const afterClosing = async (): Promise<void> => {
      await this.#closing
      if (feed.files.length === 0) return feed.purge()
      // A factory's files cannot be opened again, but can still be told to go.
      await Promise.all(
        feed.files.map(
          (file) => new Promise((done) => (file.unlink ?? file.destroy)?.call(file, done))
        )
      )
    }
    callBack(this.#closing ? afterClosing() : (this.#closing = this.#close(true)), callback)
  }

  /** Sets whether peers are asked for blocks. */
  setDownloading(downloading: boolean): void {
    this.downloading = downloading
    this.#isDownloadingSet = true
    for (const peer of this.peers.slice()) peer.setDownloading(downloading)
  }

  /** Sets whether peers are given blocks. */
  setUploading(uploading: boolean): void {
    this.uploading = uploading
    for (const peer of this.peers.slice()) peer.setUploading(uploading)
  }

  /** @internal It shows no secret key, as the default would. */
  [Symbol.for('nodejs.util.inspect.custom')](): unknown {
    return this.context.feed
  }

  /** @internal Resolves once the appends that were asked for have been handed to the feed. */
  protected handedOver(): Promise<unknown> {
    return this.context.opening
  }

  async #open(feed: Engine, options: ClassicOptions<T>): Promise<void> {
    await feed.ready()
    if (options.writable && !feed.writable) {
      await feed.close()
      throw failure('SESSION_NOT_WRITABLE', 'Feed is not writable')
    }
    if (!this.#isDownloadingSet) this.downloading = !feed.writable
    if (!options.sparse) feed.download()
    this.opened = true
    emitSafely(this, 'ready')
  }

  async #close(purge: boolean): Promise<void> {
    const { feed, waits } = this.context
    await this.handedOver().catch(ignore)
    const error = failure('SESSION_CLOSED')
    waits.cancel(() => true, error)
    await (purge && this.opened ? feed.purge() : feed.close({ error }))
    this.closed = true
    if (this.opened) emitSafely(this, 'close')
  }
}
