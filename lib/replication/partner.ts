/** What the replicator needs of a peer, whichever wire it speaks, and what a peer needs of it. */

import type { Request, Soon } from '../log/addon.js'
import type { Runs } from '../log/bitfield.js'
import type { FeedError } from '../log/errors.js'
import type { Change, Log } from '../log/log.js'
import type { Audience } from './link.js'
import type { Reply } from './proof.js'
import { Remote, type Ask } from './remote.js'

import { createStats, type StatEvent, type Stats } from './stats.js'
import type { Muxer, ReplicationStream } from './transport.js'
import type { Wishes } from './wishes.js'

/** A peer whose holdings take more runs than this to describe is dropped. */
const MAX_REMOTE_RUNS = 1 << 21
/** A peer is dropped once it has failed this many full windows of requests, and delivered none. */
const MAX_MISSED_WINDOWS = 8

/** The event under which the messages of extensions reach the handles. */
export const EXTENSION = Symbol('extension')

/**
 * Where a peer stands: `connecting` until it has said; `behind`, `synced` or `ahead` by its length;
 * `forked` while it is on another fork.
 */
export type SyncState = 'connecting' | 'behind' | 'synced' | 'ahead' | 'forked'

/** A peer that a feed replicates with. */
export interface Peer {
  /** The key that it showed in the handshake. Null on a Dat connection without Noise. */
  readonly remotePublicKey: Buffer | null
  /** The length that it last announced. */
  readonly remoteLength: number
  /** The fork that it last announced. */
  readonly remoteFork: number
  /** How many blocks it is known to hold without a gap, from the first. */
  readonly remoteContiguousLength: number
  /** Where it stands. `update()` may resolve before a new peer has said. */
  readonly syncState: SyncState
  /** The connection. */
  readonly stream: ReplicationStream
  /** The connection's multiplexer, for protocols of your own. A Dat connection has none. */
  readonly protomux: Muxer | null
}

export interface Host {
  readonly log: Log
  readonly audience: Audience
  readonly stats: Stats
  readonly wishes: Wishes
  readonly inflightRange: [number, number]
  readonly isDownloading: boolean
  readonly acceptsPush: boolean
  onPeerOpen(peer: Partner): void
  onPeerClose(peer: Partner, isRemote: boolean): void
  /** Something that the scheduler knows of the peer has changed. */
  onPeerNews(peer: Partner): void
  onPeerStart(peer: Partner): void
  onReply(peer: Partner, reply: Reply): void
  onRefusal(ask: Ask): void
}

export abstract class Partner extends Remote implements Peer {
  abstract readonly remotePublicKey: Buffer | null
  abstract readonly stream: ReplicationStream
  abstract readonly protomux: Muxer | null
  abstract readonly closed: boolean
  readonly log: Log
  readonly audience: Audience
  readonly stats = createStats()
  /** Whether it has shown that it knows the feed's key. Until then it is told nothing. */
  admitted = false
  /** Whether it was sent away for a lie, or for passing a limit. */
  isDropped = false
  /** The memory that its replies take while they wait to be verified. */
  waitingBytes = 0
  /** Whether one of those is a signed tree that nobody asked for. */
  hasTreeWaiting = false

  constructor(protected readonly host: Host) {
    super()
    this.log = host.log
    this.audience = host.audience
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

  count(event: StatEvent): void {
    this.stats[event]++
    this.host.stats[event]++
  }

  /** Whether it offers again and again what it does not give. */
  get isFruitless(): boolean {
    return this.misses > MAX_MISSED_WINDOWS * this.inflightRange[1]
  }

  drop(): void {
    this.isDropped = true
    this.close()
  }

  /** Sends requests, each saying how much of its proof we have already. Fails if the storage does. */
  abstract send(asks: Ask[]): Soon<void>
  abstract cancel(ask: Ask): void
  /** Asks which it has of the `wantBlocks` blocks from `start`. */
  abstract want(start: number): void
  /** Tells it of a change to our feed. */
  abstract announce(change: Change): void
  /** Tells it whether we are downloading, and hangs up if neither of us is. */
  abstract announceStance(): void
  abstract extension(name: string, message: Buffer): void
  /** A reply of its did not verify. */
  abstract onInvalid(error: FeedError, wasAsked: boolean): void
  abstract close(): void

  /** A reply of its has been stored, and the blocks in `fresh` were new. */
  onStored(_reply: Reply, _fresh: Runs): void {}

  /** The scheduler has asked it for all that it will, as things stand. */
  onPolled(): void {}

  /** Sends it a block that it has not asked for, if its wire has a way to. */
  async push(_index: number): Promise<void> {}

  /** Sends it the answer to a request that it did not make, if its wire has a way to. */
  async volunteer(_request: Request): Promise<void> {}

  /** What it is known to hold has changed. */
  protected onHoldings(): void {
    if (this.remoteBitfield.runCount() > MAX_REMOTE_RUNS) this.drop()
    else this.host.onPeerNews(this)
  }

  protected resubscribe(): void {
    this.subscriptions.clear()
    this.resubscribes = 0
  }
}
