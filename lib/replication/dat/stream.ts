/** One end of a connection in the Dat protocol, as Hypercore 8 and 9 speak it. */

import { DAT_TYPES, decodeMessage } from '../../log/dat-codec.js'
import { coded } from '../../log/errors.js'
import { Duplex } from '../../log/packages.js'
import { Cipher } from './cipher.js'
import { FrameReader, MAX_FRAME_BYTES, frameHead, splitVarint } from './frames.js'
import { Guard } from './guard.js'
import { Handshake, noiseKeyPair, type Session } from './handshake.js'
import { openGuest, type GuestChannel, type GuestHandlers } from './guest.js'
import type { DatStreamOptions, NoiseKeyPair } from './options.js'
import { Outbox } from './outbox.js'
import {
  StreamExtensions,
  type StreamExtension,
  type StreamExtensionSetup
} from './stream-extensions.js'
import { Switchboard } from './switchboard.js'

const DEFAULT_TIMEOUT_MS = 20000
/** A peer that has caused this much to be sent, and reads none of it, is not read from either. */
const MAX_UNREAD_REPLY_BYTES = 16 * 1024 * 1024
const PING = Buffer.of(0)

type Done = (error: Error | null) => void

/**
 * Pipe it to the other end, and that back to it. It emits `handshake`, `discovery-key`,
 * `remote-open`, `duplex-channel`, `extensions`, `prefinalize` and `timeout`.
 */
export class DatStream extends Duplex {
  /** Whether this end begins the handshake. */
  readonly initiator: boolean
  /** Whether the stream stays open without channels. */
  live: boolean
  /** Bytes that went out, with the handshake and keep-alives. */
  bytesSent = 0
  /** Bytes that came in, with the handshake and keep-alives. */
  bytesReceived = 0
  /** While this waits, the stream does not end by itself. */
  readonly prefinalize = new Guard()
  /** How long the other end may be silent, or null for ever. */
  timeout: { ms: number } | null = null
  /** What the handshake settles. Each is null until it is known. */
  readonly state: Record<'publicKey' | 'remotePublicKey' | 'handshakeHash', Buffer | null> = {
    publicKey: null,
    remotePublicKey: null,
    handshakeHash: null
  }
  /** @internal */
  readonly switchboard: Switchboard
  /** @internal Nothing more is sent. */
  gone = false

  readonly #options: DatStreamOptions
  readonly #frames = new FrameReader(MAX_FRAME_BYTES)
  readonly #outbox = new Outbox((chunk) => this.#push(chunk))
  readonly #extensions = new StreamExtensions((type, body) => this.sendFrame(0, type, body))
  /** Set for as long as the handshake is under way. */
  #handshake: Promise<Handshake> | null = null
  #afterHandshake: (() => void)[] = []
  #decipher: Cipher | null = null
  #heldWrite: Done | null = null
  #unreadReplyBytes = 0
  #silence: NodeJS.Timeout | undefined
  #keepAlive: NodeJS.Timeout | undefined
  #destination: { remoteAddress?: string; _utp?: unknown; initiator?: unknown } | null = null

  /** One end is the initiator, and the other is not. */
  constructor(initiator: boolean, options: DatStreamOptions = {}) {
    super()
    if (typeof initiator !== 'boolean') {
      throw coded('BAD_ARGUMENT', 'Pass true for the end that connects, and false for the other')
    }
    this.initiator = initiator
    this.live = Boolean(options.live)
    this.#options = options
    this.switchboard = new Switchboard(this, options)
    this.once('piping', (destination: object) => (this.#destination = destination))
    if (options.noise !== false || options.encrypted !== false) this.#beginHandshake()
    if (options.timeout === false || options.timeout === 0) return
    const ms = options.timeout || DEFAULT_TIMEOUT_MS
    this.setKeepAlive(Math.ceil(ms / 2))
    this.setTimeout(ms, () => {
      this.destroy(coded('REQUEST_TIMEOUT', 'The peer was silent for too long (ETIMEDOUT)'))
    })
  }

  /** A key pair for the `keyPair` option: random, or the one that 32 bytes of `seed` stand for. */
  static keyPair(seed?: Uint8Array): NoiseKeyPair {
    return noiseKeyPair(seed)
  }

  /** This end's key in the handshake. */
  get publicKey(): Buffer | null {
    return this.state.publicKey
  }

  /** The other end's key, once the handshake is done. */
  get remotePublicKey(): Buffer | null {
    return this.state.remotePublicKey
  }

  /** The address of the socket that this is piped to, if it is one. */
  get remoteAddress(): string | null {
    // Another protocol stream would ask this one in turn.
    if (typeof this.#destination?.initiator === 'boolean') return null
    return this.#destination?.remoteAddress ?? null
  }

  /** What this is piped to, or null if nothing. */
  get remoteType(): 'tcp' | 'utp' | 'unknown' | null {
    if (!this.#destination) return null
    return this.#destination._utp ? 'utp' : this.remoteAddress ? 'tcp' : 'unknown'
  }

  /** How many feeds either end has open. */
  get channelCount(): number {
    return this.switchboard.size
  }

  /** @internal */
  get drained(): boolean {
    return this.#outbox.drained
  }

  /** @internal How a stock Hypercore 8 or 9 joins this stream. */
  open(key: Buffer, handlers: GuestHandlers = {}): GuestChannel {
    return openGuest(this, key, handlers)
  }

  /** Whether this end has the feed open. */
  opened(key: Buffer): boolean {
    return this.switchboard.opened(key)
  }

  /** Whether the other end has the feed open. */
  remoteOpened(key: Buffer): boolean {
    return this.switchboard.remoteOpened(key)
  }

  /** Whether the other end has the feed open, and has shown that it knows the key. */
  remoteVerified(key: Buffer): boolean {
    return this.switchboard.remoteVerified(key)
  }

  /** Closes a feed's channel, or tells the other end that this one will not open it. */
  close(discoveryKey: Buffer): void {
    this.switchboard.close(discoveryKey)
  }

  /** Closes every channel, and ends the stream after all that has been sent. */
  finalize(): void {
    if (this.gone) return
    this.#outbox.flush()
    this.push(null)
    this.#stop()
  }

  /** Adds a kind of message that belongs to no feed. */
  registerExtension<T = Buffer>(
    name: string,
    handlers: StreamExtensionSetup<T> = {}
  ): StreamExtension<T> {
    return this.#extensions.add(name, handlers)
  }

  /** Emits `timeout` when the other end has been silent for `ms`. Zero turns that off. */
  setTimeout(ms: number, ontimeout?: () => void): void {
    clearTimeout(this.#silence)
    this.timeout = ms && !this.destroying ? { ms } : null
    this.#silence = this.timeout ? setTimeout(() => this.emit('timeout'), ms).unref() : undefined
    if (this.timeout && ontimeout) this.once('timeout', ontimeout)
  }

  /** Pings when this end has been silent for `ms`. Zero turns that off. */
  setKeepAlive(ms: number): void {
    clearInterval(this.#keepAlive)
    this.#keepAlive = ms && !this.gone ? setInterval(() => this.ping(), ms).unref() : undefined
  }

  /** Sends an empty frame, which restarts the other end's timeout. */
  ping(): void {
    if (!this.#handshake && !this.gone) this.#outbox.add(PING)
  }

  /** @internal */
  afterHandshake(action: () => void): void {
    if (this.#handshake) this.#afterHandshake.push(action)
    else action()
  }

  /** @internal */
  sendFrame(channel: number, type: number, body: Buffer): void {
    if (this.gone) return
    this.afterHandshake(() => {
      this.#outbox.add(frameHead(channel, type, body.length))
      this.#outbox.add(body)
    })
  }

  /** @internal */
  endIfIdle(): void {
    if (this.gone) return
    this.emit('prefinalize')
    this.prefinalize.ready(() => {
      if (this.channelCount === 0 && !this.live) this.finalize()
    })
  }

  /** @internal */
  override _write(chunk: Buffer, done: Done): void {
    if (!(chunk instanceof Uint8Array))
      return done(coded('BAD_ARGUMENT', 'A Dat stream takes bytes'))
    this.bytesReceived += chunk.length
    this.#silence?.refresh()
    this.#heldWrite = done
    if (this.gone) return this.#releaseWrite()
    if (!this.#handshake) return this.#receive(chunk)
    this.#handshake
      .then((handshake) => handshake.receive(chunk))
      .then((session) => (session && !this.gone ? this.#secure(session) : this.#releaseWrite()))
      .catch((error: Error) => this.destroy(error))
  }

  /** @internal */
  override _read(done: Done): void {
    done(null)
    if (!this.#outbox.demand()) return
    const stalled = this.#unreadReplyBytes > MAX_UNREAD_REPLY_BYTES
    this.#unreadReplyBytes = 0
    this.switchboard.drain()
    if (stalled) this.#releaseWrite()
  }

  /** @internal */
  override _final(done: Done): void {
    this.finalize()
    done(null)
  }

  /** @internal */
  override _predestroy(): void {
    this.setTimeout(0)
    this.#stop()
  }

  /** @internal A stream that ends in both directions gets here without `_predestroy`. */
  override _destroy(done: Done): void {
    this._predestroy()
    done(null)
  }

  #beginHandshake(): void {
    const begin = (given?: NoiseKeyPair | null): Handshake => {
      const keyPair = given ?? noiseKeyPair()
      this.state.publicKey = keyPair.publicKey
      return new Handshake(this.initiator, keyPair, this.#options, (bytes) => this.#push(bytes))
    }
    const { keyPair } = this.#options
    this.#handshake =
      typeof keyPair === 'function'
        ? new Promise<NoiseKeyPair | undefined>((resolve, reject) => {
            keyPair((error, given) => (error ? reject(error) : resolve(given)))
          }).then(begin)
        : Promise.resolve(begin(keyPair))
    this.#handshake.catch((error: Error) => this.destroy(error))
  }

  #secure({ tx, rx, ...session }: Session): void {
    this.#handshake = null
    this.state.remotePublicKey = session.remotePublicKey
    this.state.handshakeHash = session.hash
    this.switchboard.keys = { tx, rx }
    if (this.#options.encrypted !== false) {
      this.#outbox.cipher = new Cipher(session.nonce, tx)
      this.#decipher = new Cipher(session.remoteNonce, rx)
    }
    for (const action of this.#afterHandshake.splice(0)) action()
    this.#options.onhandshake?.()
    this.emit('handshake')
    this.#receive(session.rest)
  }

  #receive(chunk: Buffer): void {
    const sentBefore = this.#outbox.total
    try {
      // Always a copy: listeners keep views of it, and the chunk is its writer's.
      this.#frames.add(
        this.#decipher?.apply(Buffer.allocUnsafe(chunk.length), chunk) ?? Buffer.from(chunk)
      )
      for (let frame; !this.gone && (frame = this.#frames.next());) this.#route(frame)
    } catch (error) {
      this.destroy(error as Error)
    }
    if (!this.drained) this.#unreadReplyBytes += this.#outbox.total - sentBefore
    if (this.#unreadReplyBytes <= MAX_UNREAD_REPLY_BYTES) this.#releaseWrite()
  }

  #route(frame: Buffer): void {
    const [header, body] = splitVarint(frame, 'header')
    const [channel, type] = [Math.floor(header / 16), header % 16]
    if (this.switchboard.receive(channel, type, body) || channel !== 0) return
    if (type === DAT_TYPES.extension) {
      this.#extensions.receive(...splitVarint(body, 'extension number'))
    } else if (type === DAT_TYPES.options) {
      const names = (this.#extensions.remoteNames = decodeMessage('options', body).extensions)
      this.#options.onextensions?.(names)
      this.emit('extensions', names)
    }
  }

  #push(chunk: Buffer): boolean {
    if (this.gone) return false
    this.bytesSent += chunk.length
    this.#keepAlive?.refresh()
    return this.push(chunk)
  }

  #releaseWrite(): void {
    const done = this.#heldWrite
    this.#heldWrite = null
    done?.(null)
  }

  #stop(): void {
    this.gone = true
    this.#afterHandshake = []
    this.setKeepAlive(0)
    this.switchboard.dropAll()
    // streamx neither finishes nor closes while a write is under way.
    queueMicrotask(() => this.#releaseWrite())
  }
}
