/** One peer of Hypercore 10 or 11: it turns messages into what the scheduler knows, and requests into messages. */

import { timingSafeEqual } from 'node:crypto'
import type { Request, Soon } from '../log/addon.js'
import { coded } from '../log/errors.js'
import { capability } from '../log/keys.js'
import type { Change } from '../log/log.js'
import { Announcer } from './announcer.js'
import { FeedChannel, type ChannelListener, type Message, type MessageName } from './channel.js'
import type { Link } from './link.js'
import { emptyRequest, INVALID_REQUEST, type Handshake, type Sync } from './messages.js'
import { EXTENSION, Partner, type Host } from './partner.js'
import { peekReply } from './proof.js'
import { WANT_BLOCKS, type Ask } from './remote.js'
import { countMessage } from './stats.js'
import type { Channel, Muxer, SecretStream } from './transport.js'
import { Uploader } from './uploader.js'

/** The version of our additions to the protocol: spans, and BLAKE3 trees. */
const VERSION = 1
/** A peer is dropped once this many of its batches have failed to verify. */
const MAX_STRIKES = 3
/** How long a peer whose proof has failed has to show its signed tree. */
const EXCUSE_MS = 30_000

export class FeedPeer extends Partner implements Link, ChannelListener {
  readonly stream: SecretStream
  readonly remotePublicKey: Buffer
  readonly wire: FeedChannel
  readonly #uploader = new Uploader(this)
  #strikes = 0
  readonly #announcer: Announcer
  #extensionSent = ''
  #extensionHeard = ''

  readonly handlers: ChannelListener['handlers'] = {
    sync: (message) => this.#onSync(message),
    request: (message) => this.#uploader.add(message.id, { ...message, span: null }),
    spanRequest: ({ id, fork, span }) =>
      this.#uploader.add(id, { ...emptyRequest(id, fork), span }),
    cancel: ({ request }) => this.#uploader.cancel(request),
    data: (bytes) => this.host.onReply(this, peekReply(bytes, false)),
    span: (bytes) => this.host.onReply(this, peekReply(bytes, true)),
    noData: (message) => this.#onNoData(message),
    want: ({ start, length, any }) => this.#announcer.onWant(start, length, any),
    unwant: ({ start, length }) => this.#announcer.onUnwant(start, length),
    bitfield: (message) => this.#onBitfield(message),
    range: (message) => this.#onRange(message),
    extension: ({ name, message }) => {
      this.audience.emit(
        EXTENSION,
        (this.#extensionHeard = name || this.#extensionHeard),
        message,
        this
      )
    }
  }

  constructor(
    host: Host,
    readonly protomux: Muxer
  ) {
    super(host)
    this.stream = protomux.stream
    this.remotePublicKey = this.stream.remotePublicKey!
    this.#announcer = new Announcer(this, host, () => host.onPeerNews(this))
    this.wire = new FeedChannel(protomux, this.log.discoveryKey!, this)
  }

  get channel(): Channel | null {
    return this.wire.raw
  }

  /** How many of our requests it has yet to answer. */
  get inflight(): number {
    return this.asks.size
  }

  get closed(): boolean {
    return this.wire.closed
  }

  open(): void {
    this.channel!.open({ seeks: true, capability: this.#capability(true), ferrocore: VERSION })
  }

  close(): void {
    this.wire.close()
  }

  announce(change: Change): void {
    if (!this.#canReadTree) return this.close()
    if (change.ancestors !== null) {
      this.provable = Math.min(this.provable, change.ancestors)
      this.refusals = 0
      this.#uploader.onTruncate()
    }
    // The peer does not tell us of blocks that we had ourselves.
    if (change.removed.length > 0) this.resubscribe()
    this.protomux.cork()
    this.#announcer.drop(change.removed)
    this.#announcer.sync()
    this.#announcer.have(change.added)
    this.protomux.uncork()
  }

  announceStance(): void {
    this.#announcer.sync()
    if (!this.remoteDownloading && !this.host.isDownloading) this.close()
  }

  send(asks: Ask[]): Soon<void> {
    const paths = asks.flatMap(({ request }) => request.span ?? request.block ?? [])
    const nodes = asks.flatMap(({ request: { span, block } }) =>
      span ? span.index : block ? 2 * block.index : []
    )
    const send = (levels: number[]): void => {
      paths.forEach((path, position) => (path.nodes = levels[position]))
      this.protomux.cork()
      for (const ask of asks) if (this.asks.has(ask.request.id)) this.#request(ask)
      this.protomux.uncork()
    }
    const levels = nodes.length > 0 ? this.log.gate.call((log) => log.missingLevels(nodes)) : []
    return Array.isArray(levels) ? send(levels) : levels.then(send)
  }

  cancel({ request }: Ask): void {
    this.wire.send('cancel', { request: request.id })
  }

  want(start: number): void {
    this.wire.send('want', { start, length: this.wantBlocks, any: false })
  }

  override push(index: number): Promise<void> {
    return this.#uploader.push(index)
  }

  override volunteer(request: Request): Promise<void> {
    return this.#uploader.volunteer(request)
  }

  /** A proof fails when a peer lies, and also when the writer has signed two histories. */
  onInvalid(_error: unknown, wasAsked: boolean): void {
    // Requests that were in flight fail along with the first. Its signed tree has no such excuse.
    if (this.paused) return wasAsked ? undefined : this.drop()
    this.paused = true
    const { fork } = this.log
    const length = this.remoteFork === fork ? Math.min(this.log.length, this.remoteLength) : 0
    // Where the two trees share no length, a second history explains nothing.
    if (++this.#strikes >= MAX_STRIKES || length === 0) return this.drop()
    this.wire.send('request', { ...emptyRequest(0, fork), upgrade: { start: 0, length } })
    const strikes = this.#strikes
    setTimeout(() => this.paused && this.#strikes === strikes && this.drop(), EXCUSE_MS).unref()
  }

  extension(name: string, message: Buffer): void {
    this.wire.send('extension', { name: name === this.#extensionSent ? '' : name, message })
    this.#extensionSent = name
  }

  onOpen(handshake: Handshake): void {
    if (!timingSafeEqual(handshake.capability, this.#capability(false))) {
      // Messages that came with the handshake must not be heard.
      this.wire.closed = true
      throw coded('INVALID_CAPABILITY', 'Remote sent an invalid replication capability')
    }
    this.remoteSupportsSeeks = handshake.seeks
    this.remoteSupportsSpans = handshake.ferrocore !== undefined
    if (!this.#canReadTree) return this.close()
    this.admitted = true
    this.protomux.cork()
    this.#announcer.greet()
    this.protomux.uncork()
    this.host.onPeerOpen(this)
  }

  onClose(isRemote: boolean): void {
    this.host.onPeerClose(this, isRemote)
  }

  onDrain(): void {
    this.#announcer.resume()
    this.#uploader.resume()
  }

  onTraffic(name: MessageName, direction: 'tx' | 'rx'): void {
    countMessage(this.stats, name, direction)
    countMessage(this.host.stats, name, direction)
  }

  /** A BLAKE3 manifest would make stock end the whole connection, so it is spared the channel. */
  get #canReadTree(): boolean {
    return this.remoteSupportsSpans || this.log.manifest?.hash !== 'blake3'
  }

  #request({ request, priority, isSwap }: Ask): void {
    if (isSwap) this.count('hotswaps')
    if (request.span)
      this.wire.send('spanRequest', { id: request.id, fork: request.fork, span: request.span })
    else this.wire.send('request', { ...request, priority })
  }

  #capability(isOurs: boolean): Buffer {
    return capability(this.stream.isInitiator === isOurs, this.log.key!, this.stream.handshakeHash!)
  }

  #onSync(message: Sync): void {
    if (message.fork !== this.remoteFork || message.length < this.remoteLength) {
      this.provable = 0
      this.resubscribe()
    }
    if (message.fork !== this.remoteFork || message.length !== this.remoteLength) this.refusals = 0
    // The signed tree that it was asked for is gone with its fork.
    if (message.fork !== this.remoteFork) this.paused = false
    this.remoteSynced = true
    this.remoteFork = message.fork
    this.remoteLength = message.length
    this.lengthAcked = message.remoteLength
    this.remoteCanUpgrade = message.canUpgrade
    this.remoteUploading = message.uploading
    this.remoteDownloading = message.downloading
    this.remoteHasManifest = message.hasManifest
    this.remoteAllowPush = message.allowPush
    this.announceStance()
    this.host.onPeerNews(this)
  }

  #onRange({ drop, start, length }: Message<'range'>): void {
    if (drop) {
      this.remoteBitfield.remove(start, start + length)
      this.#announcer.onPeerDrop(start, start + length)
    } else {
      this.remoteBitfield.insert(start, start + length)
      if (start === 0) this.host.onPeerStart(this)
    }
    this.#onReport()
  }

  /** A window at a time, so that the peer is dropped before its runs are all in memory. */
  #onBitfield({ start, bitfield }: Message<'bitfield'>): void {
    const bytes = new Uint8Array(bitfield.buffer, bitfield.byteOffset, bitfield.byteLength)
    let at = 0
    do {
      this.remoteBitfield.loadBitmap(start + 8 * at, bytes.subarray(at, (at += WANT_BLOCKS / 8)))
      this.#onReport()
    } while (at < bytes.length && !this.closed)
  }

  #onReport(): void {
    this.reportDue = 0
    this.onHoldings()
  }

  #onNoData({ request, reason }: Message<'noData'>): void {
    const ask = this.asks.get(request)
    if (ask === undefined || ask.answered) return
    this.count(reason === INVALID_REQUEST ? 'backoffs' : 'notAvailableBackoffs')
    this.host.onRefusal(ask)
  }
}
