/** One peer of one feed: it turns messages into what the scheduler knows, and requests into messages. */

import { timingSafeEqual } from 'node:crypto'
import { coded } from '../log/errors.js'
import { capability } from '../log/keys.js'
import type { Change, Log } from '../log/log.js'
import { Announcer, type Stance } from './announcer.js'
import { FeedChannel, type ChannelListener, type Message, type MessageName } from './channel.js'
import type { Audience, Link } from './link.js'
import { emptyRequest, INVALID_REQUEST, type Handshake, type Sync } from './messages.js'
import { peekReply, type Reply } from './proof.js'
import { Remote, type Ask } from './remote.js'
import { countMessage, createStats, type StatEvent, type Stats } from './stats.js'
import type { Channel, Muxer, SecretStream } from './transport.js'
import { Uploader } from './uploader.js'

/** The version of our additions to the protocol: spans, and BLAKE3 trees. */
const VERSION = 1
/** A peer whose holdings take more runs than this to describe is dropped. */
const MAX_REMOTE_RUNS = 1 << 21

/** The event under which the messages of extensions reach the handles. */
export const EXTENSION = Symbol('extension')

/**
 * Where a peer stands: `connecting` until it has said; `behind`, `synced` or `ahead` by its length;
 * `forked` while it is on another fork.
 */
export type SyncState = 'connecting' | 'behind' | 'synced' | 'ahead' | 'forked'

/** A peer that a feed replicates with. */
export interface Peer {
  /** The key that it showed in the handshake. */
  readonly remotePublicKey: Buffer
  /** The length that it last announced. */
  readonly remoteLength: number
  /** The fork that it last announced. */
  readonly remoteFork: number
  /** How many blocks it is known to hold without a gap, from the first. */
  readonly remoteContiguousLength: number
  /** Where it stands. `update()` may resolve before a new peer has said. */
  readonly syncState: SyncState
  /** The connection. */
  readonly stream: SecretStream
  /** The connection's multiplexer, for protocols of your own. */
  readonly protomux: Muxer
}

/** What a peer needs of its replicator. */
export interface Host extends Stance {
  readonly log: Log
  readonly audience: Audience
  readonly stats: Stats
  readonly inflightRange: [number, number]
  onPeerOpen(peer: FeedPeer): void
  onPeerClose(peer: FeedPeer, isRemote: boolean): void
  /** Something that the scheduler knows of the peer has changed. */
  onPeerNews(peer: FeedPeer): void
  onPeerStart(peer: FeedPeer): void
  onReply(peer: FeedPeer, reply: Reply): void
  onRefusal(ask: Ask): void
}

export class FeedPeer extends Remote implements Peer, Link, ChannelListener {
  readonly log: Log
  readonly audience: Audience
  readonly stream: SecretStream
  readonly remotePublicKey: Buffer
  readonly wire: FeedChannel
  readonly stats = createStats()
  readonly uploader = new Uploader(this)
  /** Whether it has shown that it knows the feed's key. Until then it is told nothing. */
  admitted = false
  /** How many of its replies have failed to verify. */
  strikes = 0
  readonly #announcer: Announcer
  #extensionSent = ''
  #extensionHeard = ''

  readonly handlers: ChannelListener['handlers'] = {
    sync: (message) => this.#onSync(message),
    request: (message) => this.uploader.add({ ...message, span: null }),
    spanRequest: ({ id, fork, span }) => this.uploader.add({ ...emptyRequest(id, fork), span }),
    cancel: ({ request }) => this.uploader.cancel(request),
    data: (bytes) => this.host.onReply(this, peekReply(bytes, false)),
    span: (bytes) => this.host.onReply(this, peekReply(bytes, true)),
    noData: (message) => this.#onNoData(message),
    want: ({ start, length, any }) => this.#announcer.onWant(start, length, any),
    unwant: ({ start, length }) => this.#announcer.onUnwant(start, length),
    bitfield: ({ start, bitfield: { buffer, byteOffset, byteLength } }) => {
      this.remoteBitfield.loadBitmap(start, new Uint8Array(buffer, byteOffset, byteLength))
      this.#onHoldings()
    },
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
    private readonly host: Host,
    readonly protomux: Muxer
  ) {
    super()
    this.log = host.log
    this.audience = host.audience
    this.stream = protomux.stream
    this.remotePublicKey = this.stream.remotePublicKey!
    this.#announcer = new Announcer(this, host, () => host.onPeerNews(this))
    this.wire = new FeedChannel(protomux, this.log.discoveryKey!, this)
  }

  get channel(): Channel | null {
    return this.wire.raw
  }

  get inflightRange(): [number, number] {
    return this.host.inflightRange
  }

  get syncState(): SyncState {
    const { fork, length } = this.log
    if (!this.remoteSynced) return 'connecting'
    if (this.remoteFork !== fork) return 'forked'
    return this.remoteLength === length ? 'synced' : this.remoteLength < length ? 'behind' : 'ahead'
  }

  open(): void {
    this.channel!.open({ seeks: true, capability: this.#capability(true), ferrocore: VERSION })
  }

  close(): void {
    this.channel!.close()
  }

  /** Tells the peer of a change to our feed. */
  announce(change: Change): void {
    if (!this.#canReadTree) return this.close()
    if (change.ancestors !== null) {
      this.provable = Math.min(this.provable, change.ancestors)
      this.refusals = 0
      this.uploader.onTruncate()
    }
    // The peer does not tell us of blocks that we had ourselves.
    if (change.removed.length > 0) this.#resubscribe()
    this.protomux.cork()
    this.#announcer.drop(change.removed)
    this.#announcer.sync()
    this.#announcer.have(change.added)
    this.protomux.uncork()
  }

  /** Tells the peer whether we are downloading, and hangs up if neither of us is. */
  announceStance(): void {
    this.#announcer.sync()
    if (!this.remoteDownloading && !this.host.isDownloading) this.close()
  }

  send({ request, priority, isSwap }: Ask): void {
    if (isSwap) this.count('hotswaps')
    if (request.span)
      this.wire.send('spanRequest', { id: request.id, fork: request.fork, span: request.span })
    else this.wire.send('request', { ...request, priority })
  }

  extension(name: string, message: Buffer): void {
    this.wire.send('extension', { name: name === this.#extensionSent ? '' : name, message })
    this.#extensionSent = name
  }

  count(event: StatEvent): void {
    this.stats[event]++
    this.host.stats[event]++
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
    this.uploader.resume()
  }

  onTraffic(name: MessageName, direction: 'tx' | 'rx'): void {
    countMessage(this.stats, name, direction)
    countMessage(this.host.stats, name, direction)
  }

  /** A BLAKE3 manifest would make stock end the whole connection, so it is spared the channel. */
  get #canReadTree(): boolean {
    return this.remoteSupportsSpans || this.log.manifest?.hash !== 'blake3'
  }

  #capability(isOurs: boolean): Buffer {
    return capability(this.stream.isInitiator === isOurs, this.log.key!, this.stream.handshakeHash!)
  }

  #onSync(message: Sync): void {
    if (message.fork !== this.remoteFork || message.length < this.remoteLength) {
      this.provable = 0
      this.#resubscribe()
    }
    if (message.fork !== this.remoteFork || message.length !== this.remoteLength) this.refusals = 0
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
    this.#onHoldings()
  }

  #onHoldings(): void {
    this.reportDue = 0
    if (this.remoteBitfield.runCount() > MAX_REMOTE_RUNS) this.close()
    else this.host.onPeerNews(this)
  }

  #onNoData({ request, reason }: Message<'noData'>): void {
    const ask = this.asks.get(request)
    if (ask === undefined || ask.answered) return
    this.count(reason === INVALID_REQUEST ? 'backoffs' : 'notAvailableBackoffs')
    this.host.onRefusal(ask)
  }

  #resubscribe(): void {
    this.subscriptions.clear()
    this.resubscribes = 0
  }
}
