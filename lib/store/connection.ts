/** One connection of a store: it opens what the peer asks for, and offers what is being downloaded. */

import { setTimeout as sleep } from 'node:timers/promises'
import { coded } from '../log/errors.js'
import {
  createProtocolStream,
  type Connection,
  type Muxer,
  type ReplicationStream,
  type StreamOptions
} from '../replication/transport.js'
import type { OpenFeeds } from './open-feeds.js'
import type { SharedCore } from './shared-core.js'

/** How many of one peer's requests are looked up at once, so that it cannot take every worker. */
const MAX_LOOKUPS = 8
/** The connection is not read while this many wait for their turn. */
const MAX_WAITING = 1024
/** Protomux keeps a little for each refusal, so a peer is dropped at this many. */
const MAX_REFUSALS = 1 << 17
const ROOM_CHECK_MS = 500

export class StoreConnection {
  readonly stream: Required<ReplicationStream>
  readonly #muxer: Muxer
  #lookups = 0
  #waiting: (() => void)[] = []
  #turns: (() => void)[] = []
  #isPaused = false
  #refusals = 0
  /** A bit for the first two bytes of each refused discovery key. A false match costs one offer. */
  #refused: Uint8Array | null = null
  /** In hex, the discovery keys that were refused for lack of room. */
  readonly #deferred = new Set<string>()

  /** Without `offersAll`, the peer hears only of feeds that it has asked for, and of those given to `offer`. */
  constructor(
    private readonly feeds: OpenFeeds,
    connection: Connection,
    options: StreamOptions,
    offersAll: boolean
  ) {
    const ondiscoverykey = async (discoveryKey: Buffer): Promise<void> => {
      if (options.ondiscoverykey) await options.ondiscoverykey(discoveryKey)
      await this.#answer(discoveryKey)
    }
    this.stream = createProtocolStream(connection, { ...options, ondiscoverykey })
    this.#muxer = this.stream.noiseStream.userData!
    if (this.#muxer.stream.destroyed) return
    feeds.on('open', this.#onOpen)
    if (offersAll) feeds.on('downloading', this.offer)
    this.#muxer.stream.once('close', () => {
      feeds.off('open', this.#onOpen).off('downloading', this.offer)
    })
    if (offersAll) void this.#offerAll()
  }

  /** Asks the peer whether it has this feed too. */
  readonly offer = (core: SharedCore): void => {
    if (core.closing || this.#muxer.stream.destroyed) return
    core.lend()
    core.replicator.attachTo(this.#muxer)
  }

  /** A peer asks only once, so it is told when a feed that it was refused turns up. */
  readonly #onOpen = (core: SharedCore): void => {
    const bit = core.discoveryKey!.readUInt16LE()
    if (this.#refused !== null && this.#refused[bit >> 3] & (1 << (bit & 7))) this.offer(core)
  }

  async #offerAll(): Promise<void> {
    const muxer = this.#muxer
    muxer.cork()
    for (const core of this.feeds) if (core.replicator.activity.downloading) this.offer(core)
    await muxer.stream.opened
    muxer.uncork()
  }

  /** Protomux refuses the request unless its feed is attached by the time that this resolves. */
  async #answer(discoveryKey: Buffer): Promise<void> {
    if (this.#lookups < MAX_LOOKUPS) this.#lookups++
    else await this.#wait()
    if (!this.#muxer.stream.destroying) {
      const found = await this.feeds.demand(discoveryKey).catch(() => 'broken')
      if (found === 'full') this.#defer(discoveryKey)
      if (typeof found === 'string') this.#refuse(discoveryKey)
      else this.offer(found)
    }
    this.#next()
  }

  #defer(discoveryKey: Buffer): void {
    const isFirst = this.#deferred.size === 0
    this.#deferred.add(discoveryKey.toString('hex'))
    if (isFirst) void this.#offerDeferred()
  }

  /** Nor does a peer ask again for a feed that there was no room for. */
  async #offerDeferred(): Promise<void> {
    const { stream } = this.#muxer
    for (const name of this.#deferred) {
      while (!stream.destroying && !this.feeds.hasRoom()) {
        await sleep(ROOM_CHECK_MS, undefined, { ref: false })
      }
      if (stream.destroying) return
      const found = await this.feeds.demand(Buffer.from(name, 'hex')).catch(() => 'broken')
      this.#deferred.delete(name)
      if (found === 'full') this.#deferred.add(name)
      else if (typeof found !== 'string') this.offer(found)
    }
  }

  #wait(): Promise<void> {
    if (this.#waiting.length + this.#turns.length >= MAX_WAITING) {
      this.#isPaused = true
      this.#muxer.stream.pause()
    }
    return new Promise((resolve) => this.#waiting.push(resolve))
  }

  #next(): void {
    if (this.#turns.length === 0) this.#turns = this.#waiting.splice(0).reverse()
    const turn = this.#turns.pop()
    if (turn) return turn()
    this.#lookups--
    if (this.#isPaused) this.#muxer.stream.resume()
    this.#isPaused = false
  }

  #refuse(discoveryKey: Buffer): void {
    const bit = discoveryKey.readUInt16LE()
    this.#refused ??= new Uint8Array(1 << 13)
    this.#refused[bit >> 3] |= 1 << (bit & 7)
    if (++this.#refusals < MAX_REFUSALS) return
    const message = `The peer asked for ${MAX_REFUSALS} feeds that are not to be had here`
    this.#muxer.stream.destroy(coded('INVALID_OPERATION', message))
  }
}
