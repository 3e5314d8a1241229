/** The connections that a feed is attached to, and its channel on each. */

import type { Host } from './partner.js'
import { FeedPeer } from './peer.js'
import { Sentry } from './sentry.js'
import { PROTOCOL, type Muxer } from './transport.js'

interface Attachment {
  peer: FeedPeer | null
  /** Its peer was dropped, and does not get a fresh start by opening the channel again. */
  isBarred: boolean
  onClose(): void
}

export class Connections {
  readonly #attached = new Map<Muxer, Attachment>()
  #handshakes = 0

  constructor(
    private readonly host: Host,
    private readonly onSettled: () => void
  ) {}

  /** How many connections may yet bring a peer. */
  get pending(): number {
    let count = this.#handshakes
    for (const { peer } of this.#attached.values()) if (peer?.admitted === false) count++
    return count
  }

  has(muxer: Muxer): boolean {
    return this.#attached.has(muxer)
  }

  attach(muxer: Muxer): void {
    if (this.has(muxer) || muxer.stream.destroyed) return
    const onClose = (): void => this.#detach(muxer)
    this.#attached.set(muxer, { peer: null, isBarred: false, onClose })
    Sentry.of(muxer)
    this.host.log.expectPeer()
    muxer.pair(this.#name, () => this.open(muxer))
    // Thousands of feeds may share the stream.
    muxer.stream.setMaxListeners(0).on('close', onClose)
    this.#handshakes++
    void muxer.stream.opened.then(() => {
      this.#handshakes--
      this.open(muxer)
      this.onSettled()
    })
  }

  /** Opens the feed's channel, unless it is open or cannot be. */
  open(muxer: Muxer): void {
    const attachment = this.#attached.get(muxer)
    if (!attachment || attachment.peer || attachment.isBarred) return
    if (!muxer.stream.handshakeHash || this.host.log.frozen) return
    const peer = new FeedPeer(this.host, muxer)
    if (peer.channel === null) {
      // An earlier opening of the feed may still be waiting for the answer that lets it close.
      return void muxer
        .getLastChannel(this.#name)
        ?.fullyClosed()
        .then(() => this.open(muxer))
    }
    attachment.peer = peer
    peer.open()
  }

  openAll(): void {
    for (const muxer of this.#attached.keys()) this.open(muxer)
  }

  onPeerClose(peer: FeedPeer): void {
    const attachment = this.#attached.get(peer.protomux)
    if (attachment?.peer !== peer) return
    attachment.peer = null
    attachment.isBarred = peer.isDropped
  }

  detachAll(): void {
    for (const muxer of this.#attached.keys()) this.#detach(muxer)
  }

  get #name(): { protocol: string; id: Buffer } {
    return { protocol: PROTOCOL, id: this.host.log.discoveryKey! }
  }

  #detach(muxer: Muxer): void {
    const { peer, onClose } = this.#attached.get(muxer)!
    this.#attached.delete(muxer)
    muxer.stream.off('close', onClose)
    muxer.unpair(this.#name)
    peer?.close()
  }
}
