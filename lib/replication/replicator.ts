/** One feed's replication: it joins the log, the scheduler and the peers, and supplies the clock. */

import type { Change, Log } from '../log/log.js'
import { Activity } from './activity.js'
import { Connections } from './connections.js'
import type { AnyDatStream } from './dat/open.js'
import type { DatPeerOptions } from './dat/peer-options.js'
import { DatPeer } from './dat/peer.js'
import { Downloader, type DownloadHost } from './downloader.js'
import type { Audience } from './link.js'
import { emptyRequest } from './messages.js'
import type { Host, Partner } from './partner.js'
import { FeedPeer } from './peer.js'
import type { Proof, Reply } from './proof.js'
import type { Ask } from './remote.js'
import { Scheduler, type Policy } from './scheduler.js'
import { createStats } from './stats.js'
import { subscribe } from './subscriptions.js'
import type { Muxer } from './transport.js'
import { Wishes } from './wishes.js'

/** An update waits for this many peers at most, so that one silent peer cannot hold up a swarm. */
const UPDATE_QUORUM = 3
/** Stock does not answer a `want` for blocks of which it has none, so the wait for that is bounded. */
const REPORT_MS = 1000

/** How a feed replicates. The handle that opens the feed decides for all. */
export interface ReplicationOptions {
  /** The least and the most requests in flight to one peer. Default `[16, 512]`. */
  inflightRange?: [number, number] | null
  /** Follow the writer to a newer fork. Default true. */
  allowFork?: boolean
  /** Fetch the newest block with each new length. */
  allowLatestBlock?: boolean
  /** Accept blocks that peers send unasked. */
  allowPush?: boolean
  /** Ask peers for nothing, and rely on what they push. */
  pushOnly?: boolean
  /** Follow the feed's length without waiting for `update()`. Default true. */
  eagerUpgrade?: boolean
  /** Milliseconds that channels stay open after the last active handle. Default 20 to 40 seconds. */
  notDownloadingLinger?: number
}

export interface ReplicatorOwner extends Audience {
  checkIfIdle(): void
  onConflict(proof: Proof): void
}

export class Replicator implements Host, DownloadHost, Policy {
  eagerUpgrade: boolean
  allowFork: boolean
  latestBlock: boolean
  pushOnly: boolean
  allowPush: boolean
  inflightRange: [number, number]
  /** Called when the feed starts downloading, so that a store can attach it to its connections. */
  ondownloading: (() => void) | null = null

  readonly wishes: Wishes
  readonly activity: Activity
  readonly stats = createStats()
  readonly #scheduler: Scheduler
  readonly #downloader: Downloader
  readonly #connections = new Connections(this, () => this.wake())
  readonly #datPeers = new Set<DatPeer>()
  /** The peers that the next poll is for. Null is all. */
  #awake: Set<Partner> | null = new Set()
  #pollQueued = false
  #checkAllAsks = false
  #alarm: NodeJS.Timeout | null = null
  #alarmAt = Infinity
  #searches = 0
  #hadPeers = false
  /** A peer says that it holds more blocks than the feed is known to have. */
  #hasOpenClaim = false
  #destroyed = false

  constructor(
    readonly log: Log,
    readonly audience: ReplicatorOwner,
    options: ReplicationOptions
  ) {
    this.eagerUpgrade = options.eagerUpgrade !== false
    this.allowFork = options.allowFork !== false
    this.latestBlock = !!options.allowLatestBlock
    this.pushOnly = !!options.pushOnly
    this.allowPush = !!options.allowPush
    this.inflightRange = options.inflightRange ?? [16, 512]
    this.wishes = new Wishes(log, () => this.wake())
    this.#scheduler = new Scheduler(log, this.wishes, this)
    this.#downloader = new Downloader(log, this.#scheduler, audience, this)
    const lingerMs = options.notDownloadingLinger ?? 20_000 * (1 + Math.random())
    this.activity = new Activity(lingerMs, (hasStarted) => this.#onActivity(hasStarted))
  }

  get peers(): Partner[] {
    return this.#scheduler.remotes as Partner[]
  }

  get isDownloading(): boolean {
    return this.activity.downloading || !this.#scheduler.isIdle
  }

  get acceptsPush(): boolean {
    return this.allowPush && this.activity.downloading && !this.activity.isLingering
  }

  get isSearching(): boolean {
    return this.#searches > 0
  }

  get isIdle(): boolean {
    return this.peers.length === 0 && this.#pending === 0 && this.#downloader.isIdle
  }

  attached(muxer: Muxer): boolean {
    return this.#connections.has(muxer)
  }

  attachTo(muxer: Muxer): void {
    if (!this.#destroyed) this.#connections.attach(muxer)
  }

  /** Null if the stream is gone, or has a channel for this feed already. */
  attachDat(stream: AnyDatStream, options: DatPeerOptions): DatPeer | null {
    const peer = this.#destroyed ? null : DatPeer.open(this, stream, options)
    if (peer !== null) this.#datPeers.add(peer)
    return peer
  }

  /** Tells the Dat peers that the names of the extensions have changed. */
  announceExtensions(): void {
    for (const peer of this.#datPeers) peer.announceOptions()
  }

  /** Counts searches for peers in or out. Updates wait for them until there has been a peer. */
  addSearches(count: number): void {
    this.#searches += count
    this.wake()
  }

  /** Sends a block to every peer that accepts pushes and lacks it. */
  async push(index: number): Promise<void> {
    await Promise.all(this.peers.map((peer) => peer.push(index)))
  }

  /** Tells the peers of a change in `allowPush` or in what we are downloading. */
  announceStance(): void {
    for (const peer of this.peers.slice()) peer.announceStance()
  }

  onChange(change: Change): void {
    for (const peer of this.peers.slice()) peer.announce(change)
    this.wishes.apply(change)
    if (change.ancestors !== null) {
      this.#scheduler.parting = null
      this.#checkAllAsks = true
    }
    if (change.ancestors !== null || (this.#hasOpenClaim && change.appends > 0)) {
      this.#hasOpenClaim = false
      for (const peer of this.peers) this.onPeerStart(peer)
    }
    if (this.peers.length > 0) this.wake()
  }

  /** Polls the scheduler once the messages at hand have all been heard. */
  wake(peer?: Partner): void {
    if (peer) this.#awake?.add(peer)
    else this.#awake = null
    if (this.#pollQueued) return
    this.#pollQueued = true
    queueMicrotask(() => this.#poll())
  }

  destroy(): void {
    this.#destroyed = true
    this.activity.stop()
    this.#downloader.destroy()
    this.#connections.detachAll()
    for (const peer of this.#datPeers) peer.close()
    if (this.#alarm !== null) clearTimeout(this.#alarm)
  }

  onPeerOpen(peer: Partner): void {
    this.#hadPeers = true
    this.#scheduler.add(peer)
    this.audience.emit('peer-add', peer)
    this.wake(peer)
  }

  onPeerClose(peer: Partner, isRemote: boolean): void {
    if (peer instanceof FeedPeer) this.#connections.onPeerClose(peer)
    else this.#datPeers.delete(peer as DatPeer)
    this.wake()
    if (!peer.admitted) return
    this.#scheduler.remove(peer)
    this.audience.emit('peer-remove', peer)
    // The runs are the engine's memory, which does not hurry the garbage collector.
    peer.remoteBitfield.remove(peer.remoteContiguousLength, Infinity)
    // It hung up believing that neither of us downloads, and we have started since.
    const wasMistaken = isRemote && !peer.remoteDownloading && this.activity.downloading
    if (wasMistaken) this.#connections.open(peer.protomux!)
  }

  onPeerNews(peer: Partner): void {
    this.wake(peer)
  }

  onPeerStart(peer: Partner): void {
    const { log } = this
    const claimed = Math.min(peer.remoteContiguousLength, peer.remoteLength)
    const length = Math.min(claimed, log.length)
    this.#hasOpenClaim ||= claimed > length
    if (peer.remoteFork !== log.fork || length <= log.remoteContiguousLength) return
    log.remoteContiguousLength = length
    this.audience.emit('remote-contiguous-length', length)
  }

  onReply(peer: Partner, reply: Reply): void {
    this.#downloader.accept(peer, reply)
  }

  onRefusal(ask: Ask): void {
    this.#scheduler.finish(ask, false, performance.now())
    this.wake()
  }

  /** Shows every peer our side of the conflict, so that they can see it too, and hangs up. */
  onConflict(proof: Proof): void {
    const { fork, length } = this.log
    const shown = this.peers.map((peer) => {
      const upgrade = { start: 0, length: Math.min(length, peer.remoteLength) }
      return peer.volunteer({ ...emptyRequest(0, fork), upgrade })
    })
    void Promise.all(shown).then(() => {
      this.#connections.detachAll()
      this.audience.onConflict(proof)
    })
  }

  /** How many connections may yet bring a peer. */
  get #pending(): number {
    let count = this.#connections.pending
    for (const { admitted } of this.#datPeers) if (!admitted) count++
    return count
  }

  #onActivity(hasStarted: boolean): void {
    if (this.#destroyed) return
    this.announceStance()
    if (!hasStarted) return
    this.#connections.openAll()
    this.ondownloading?.()
  }

  #poll(): void {
    const { wishes } = this
    const scheduler = this.#scheduler
    const awake = this.#awake ?? ([...scheduler.turns] as Partner[])
    this.#awake = new Set()
    this.#pollQueued = false
    if (this.#destroyed) return

    for (const ask of scheduler.obsolete(this.#checkAllAsks || wishes.shrank)) {
      ;(ask.remote as Partner).cancel(ask)
    }
    this.#checkAllAsks = wishes.shrank = false

    const now = performance.now()
    for (const peer of awake) {
      if (peer.isFruitless) peer.drop()
      if (peer.closed || this.log.frozen || this.#downloader.isResting) continue
      for (const start of subscribe(peer, this.log, wishes, scheduler)) {
        peer.want(start)
        peer.reportDue = now + REPORT_MS
      }
      const asks = scheduler.poll(peer, now)
      if (asks.length > 0) this.#downloader.send(peer, asks)
      peer.onPolled()
    }
    if (wishes.modest.size > 0 && this.#isExhausted(now))
      for (const goal of wishes.modest) goal.resolve(true)
    this.#setAlarm(now)
    if (wishes.updates.size > 0 && !this.#mayUpgrade())
      for (const goal of wishes.updates) goal.resolve(false)
    if (!this.activity.downloading) this.announceStance()
    this.audience.checkIfIdle()
  }

  #setAlarm(now: number): void {
    const { wakeAt } = this.#scheduler
    this.#scheduler.wakeAt = Infinity
    if (wakeAt >= this.#alarmAt) return
    if (this.#alarm !== null) clearTimeout(this.#alarm)
    this.#alarmAt = wakeAt
    this.#alarm = setTimeout(
      () => {
        this.#alarmAt = Infinity
        this.wake()
      },
      wakeAt - now + 1
    )
  }

  /** Whether the peers have nothing more that is wanted. */
  #isExhausted(now: number): boolean {
    const scheduler = this.#scheduler
    const due = Math.max(0, ...this.peers.map(({ reportDue }) => reportDue))
    if (due > now) scheduler.wakeAt = Math.min(scheduler.wakeAt, due)
    return due <= now && scheduler.isIdle && !this.#downloader.isResting && !this.#mayUpgrade()
  }

  #mayUpgrade(): boolean {
    const { peers } = this
    if (this.#searches > 0 && !this.#hadPeers) return true
    const synced = peers.filter(({ remoteSynced }) => remoteSynced)
    if (synced.length >= UPDATE_QUORUM)
      return synced.some((peer) => this.#scheduler.mayUpgrade(peer))
    return this.#pending > 0 || peers.some((peer) => this.#scheduler.mayUpgrade(peer))
  }
}
