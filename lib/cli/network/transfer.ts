/** One TCP connection as the supply of a copy, and what can go wrong with it. */

import type { Socket } from 'node:net'
import type { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import { hasShakenHands, replicateOver } from '../../network/tcp.js'
import type { Peer } from '../../replication/partner.js'
import type { ReplicationStream } from '../../replication/transport.js'
import { CommandError } from '../errors.js'
import { POLL_MS, pause, type Supply, type TransferOptions } from './completion.js'

const LIVE_POLL_MS = 200
/** Peers send something every 5 seconds, however idle they are. */
const KEEP_ALIVE_GRACE_MS = 10_000

export class Transfer implements Supply {
  readonly isSettled = true
  readonly #stream: ReplicationStream
  #peer: Peer | null = null
  /** Set once the library has stopped expecting a peer on this connection. */
  #isAnswered = false

  constructor(
    private readonly feed: Feed,
    private readonly socket: Socket,
    private readonly options: TransferOptions
  ) {
    this.#stream = replicateOver(socket, feed.replicate(true))
    feed.on('peer-add', this.#onPeer)
  }

  get bytesRead(): number {
    return this.socket.bytesRead
  }

  /** Resolves once the other end has shown that it has the feed, and has said how long that is. */
  async meet(): Promise<void> {
    const { name, timeoutMs } = this.options
    const deadline = performance.now() + timeoutMs
    this.feed.update({ wait: true, force: true }).then(() => (this.#isAnswered = true), ignore)
    while (this.#peer === null || this.#peer.syncState === 'connecting') {
      const isHypercore = hasShakenHands(this.#stream)
      if (this.#isDown && isHypercore) throw this.#lost()
      if (this.#isDown) {
        const message = `${name} did not complete the handshake. ${this.#doubt}`
        throw new CommandError('NOT_A_PEER', message)
      }
      // A Dat peer says nothing of a feed that it does not have.
      const isOverdue = performance.now() > deadline
      const isAnswered = this.#isAnswered || (isOverdue && this.feed.format === 'sleep')
      if (isAnswered && isHypercore && this.#peer === null) {
        throw new CommandError('FEED_NOT_FOUND', `${name} does not have this feed. Check the key`)
      }
      if (isOverdue) throw this.#silent()
      await pause(POLL_MS, this.options.stop)
    }
  }

  check(): void {
    if (this.#isDown) throw this.#lost()
  }

  /** Never resolves: it rejects when the connection is lost, or on being stopped. */
  async follow(): Promise<never> {
    const { socket } = this
    let last = { bytes: -1, at: 0 }
    while (!this.#isDown) {
      const at = performance.now()
      if (socket.bytesRead > last.bytes) last = { bytes: socket.bytesRead, at }
      else if (at - last.at > this.options.timeoutMs + KEEP_ALIVE_GRACE_MS) throw this.#silent()
      await pause(LIVE_POLL_MS, this.options.stop)
    }
    throw this.#lost()
  }

  close(): void {
    this.feed.off('peer-add', this.#onPeer)
    this.#stream.destroy()
    this.socket.destroy()
  }

  readonly #onPeer = (peer: Peer): void => {
    this.#peer = peer
  }

  get #isDown(): boolean {
    const hasLeft = this.#peer !== null && !this.feed.peers.includes(this.#peer)
    return hasLeft || this.socket.destroyed || (this.#stream.noiseStream ?? this.#stream).destroyed
  }

  get #doubt(): string {
    return this.feed.format === 'sleep'
      ? 'Is it a peer of Hypercore 9?'
      : 'Is it a Hypercore peer? One of Hypercore 9 needs --format sleep'
  }

  #lost(): CommandError {
    return new CommandError('CONNECTION_LOST', `The connection to ${this.options.name} was lost`)
  }

  #silent(): CommandError {
    const { name, timeoutMs } = this.options
    const doubt = this.#peer === null ? `. ${this.#doubt}` : ''
    return new CommandError(
      'REQUEST_TIMEOUT',
      `${name} was silent for ${timeoutMs / 1000} s${doubt}`
    )
  }
}
