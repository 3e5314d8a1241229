/** Downloads a feed over one connection, and says why if that cannot be finished. */

import type { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Download } from '../../feed/download.js'
import type { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import type { Peer } from '../../replication/partner.js'
import type { ReplicationStream } from '../../replication/transport.js'
import { CommandError } from '../errors.js'
import { hasShakenHands, replicateOver } from './connection.js'

const POLL_MS = 20
const LIVE_POLL_MS = 200
/** Less than this may be only keep-alive messages. More is part of a large block on a slow link. */
const PROGRESS_BYTES = 4096
/** Peers send something every 5 seconds, however idle they are. */
const KEEP_ALIVE_GRACE_MS = 10_000

export interface TransferOptions {
  /** What messages call the other end. */
  name: string
  /** How long to wait when nothing is happening. */
  timeoutMs: number
  stop: AbortSignal
}

export class Transfer {
  readonly #stream: ReplicationStream
  #peer: Peer | null = null
  /** Set once the library has stopped expecting a peer on this connection. */
  #isAnswered = false
  #updating = false

  constructor(
    private readonly feed: Feed,
    private readonly socket: Socket,
    private readonly options: TransferOptions
  ) {
    this.#stream = replicateOver(socket, feed, true)
    feed.on('peer-add', this.#onPeer)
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
      await this.#pause(POLL_MS)
    }
  }

  /** Resolves once every block is held, up to at least the length that the peer had at first. */
  async complete(): Promise<void> {
    const { feed, socket } = this
    const peer = this.#peer!
    let goal = { fork: peer.remoteFork, length: peer.remoteLength }
    let wanted: { download: Download; state: string } | null = null
    let last = { state: '', bytes: 0, at: 0 }
    for (;;) {
      if (peer.remoteFork !== goal.fork) goal = { fork: peer.remoteFork, length: peer.remoteLength }
      const { fork, length } = feed
      const isBehind = fork === goal.fork ? length < goal.length : fork < goal.fork
      if (!isBehind && feed.contiguousLength === length) return
      if (this.#isDown) throw this.#lost()
      if (isBehind) this.#update()
      if (wanted?.state !== `${fork} ${length}`) {
        const download = feed.download({ start: 0, end: length, linear: true })
        wanted?.download.destroy()
        wanted = { download, state: `${fork} ${length}` }
      }

      const held = await feed.count(0, length)
      const now = {
        state: `${wanted.state} ${held}`,
        bytes: socket.bytesRead,
        at: performance.now()
      }
      if (now.state !== last.state || now.bytes - last.bytes >= PROGRESS_BYTES) last = now
      else if (now.at - last.at > this.options.timeoutMs) throw this.#stalled(peer, held)
      await this.#pause(POLL_MS)
    }
  }

  /** Never resolves: it rejects when the connection is lost, or on being stopped. */
  async follow(): Promise<never> {
    const { socket } = this
    let last = { bytes: -1, at: 0 }
    while (!this.#isDown) {
      const at = performance.now()
      if (socket.bytesRead > last.bytes) last = { bytes: socket.bytesRead, at }
      else if (at - last.at > this.options.timeoutMs + KEEP_ALIVE_GRACE_MS) throw this.#silent()
      await this.#pause(LIVE_POLL_MS)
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

  #update(): void {
    if (this.#updating) return
    this.#updating = true
    this.feed.update({ wait: true, force: true }).then(() => (this.#updating = false), ignore)
  }

  async #pause(milliseconds: number): Promise<void> {
    await sleep(milliseconds)
    this.options.stop.throwIfAborted()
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

  #stalled(peer: Peer, held: number): CommandError {
    const { feed, options } = this
    if (peer.remoteFork !== feed.fork) {
      const message = `${options.name} is on fork ${peer.remoteFork}, and has nothing for this copy on fork ${feed.fork}`
      return new CommandError('BLOCK_NOT_AVAILABLE', message)
    }
    if (peer.remoteContiguousLength > feed.contiguousLength) return this.#silent()
    const missing = Math.max(feed.length, peer.remoteLength) - held
    const message = `${options.name} lacks block ${feed.contiguousLength} (${missing} missing in all)`
    return new CommandError('BLOCK_NOT_AVAILABLE', message)
  }
}
