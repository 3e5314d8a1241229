/**
 * Decides what to ask of whom. It has no sockets and no clock: events come in through its methods,
 * and `poll` gives out requests, so that a whole swarm can be simulated in virtual time.
 */

import type { Parting } from '../log/addon.js'
import { createBitfield, forEachRun, type Runs } from '../log/bitfield.js'
import { nodeOver } from '../log/flat-tree.js'
import { emptyRequest } from './messages.js'
import type { Ask, Remote } from './remote.js'
import { ANY_ORDER, AWAITED, FORCED, type Local, type SeekWish, type Wishes } from './wishes.js'

/** A peer is asked for no more than about this at a time, however wide its window. */
const MAX_BYTES_IN_FLIGHT = 8 << 20
const SPAN_BYTES = 1 << 20
const SPAN_BLOCKS = 4096
const MAX_SPAN_WEIGHT = 64
/** How often a peer may refuse what it advertised before it is left alone. */
export const MAX_RETRIES = 3
const MAX_RIVALS = 2
const MIN_PATIENCE_MS = 50
const ASSUMED_LATENCY_MS = 80

export interface Policy {
  /** Follow the feed's length without being asked to. */
  eagerUpgrade: boolean
  allowFork: boolean
  /** Fetch the newest block with each new length. */
  latestBlock: boolean
  /** Ask for nothing but forced blocks. */
  pushOnly: boolean
  /** The least and the most requests in flight to one peer. */
  inflightRange: [number, number]
}

export class Scheduler {
  readonly remotes: Remote[] = []
  /** The same, in the order to poll them. One that was no help goes last, or it could take a request for ever. */
  readonly turns = new Set<Remote>()
  /** How far the search has come for where a newer fork parts from ours. */
  parting: Parting | null = null
  /** When a request will have become slow enough to ask another peer too. */
  wakeAt = Infinity
  /** The blocks that some peer has been asked for. */
  readonly #claimed = createBitfield()
  /** The requests that are not only for blocks. */
  readonly #errands = new Set<Ask>()
  /** The requests whose blocks more than one peer has been asked for. */
  readonly #contested = new Set<Ask>()

  constructor(
    private readonly local: Local,
    private readonly wishes: Wishes,
    private readonly policy: Policy,
    private readonly random: () => number = Math.random
  ) {}

  add(remote: Remote): void {
    this.remotes.push(remote)
    this.turns.add(remote)
  }

  remove(remote: Remote): void {
    this.remotes.splice(this.remotes.indexOf(remote), 1)
    this.turns.delete(remote)
    for (const ask of remote.asks.values()) this.release(ask)
  }

  /** The requests to send to `remote` now. They count as sent. */
  poll(remote: Remote, now: number): Ask[] {
    const asks: Ask[] = []
    if (!remote.remoteSynced || remote.paused || !remote.remoteUploading) return asks
    const send = (ask: Ask | null): boolean => {
      if (ask !== null) asks.push(this.#register(ask, now))
      return ask !== null
    }
    if (remote.refusals < MAX_RETRIES) {
      send(
        this.#followFork(remote, now) ?? this.#upgrade(remote, now) ?? this.#manifest(remote, now)
      )
      for (const wish of this.wishes.seeks) send(this.#seek(remote, wish, now))
    }
    const limit = this.reach(remote)
    const window = this.#window(remote)
    for (let tier = FORCED; tier <= this.lastTier; tier++) {
      while (remote.load < window && send(this.#fresh(remote, tier, limit)));
    }
    const swaps = this.#swaps(remote, limit, now)
    while (remote.load < window && send(swaps.next().value ?? null));
    // The other peers are due a look at these requests, in case they turn out slow.
    if (asks.length > 0 && this.remotes.length > 1)
      this.wakeAt = Math.min(this.wakeAt, now + MIN_PATIENCE_MS)
    return asks
  }

  /** Takes a request off the books. `delivered` says whether it brought what it was for. */
  finish(ask: Ask, delivered: boolean, now: number): void {
    const { remote } = ask
    if (!this.release(ask)) return
    // Whether the answer to a seek was any help shows only later.
    const isSeek = typeof ask.purpose === 'object'
    if ((!delivered || isSeek) && this.turns.delete(remote)) this.turns.add(remote)
    remote.misses = delivered ? 0 : remote.misses + 1
    if (delivered) {
      remote.latency = Math.min(remote.latency ?? Infinity, now - ask.sentAt)
      const [least, most] = this.policy.inflightRange
      remote.window = Math.min(Math.max(remote.window, least) + ask.weight, most)
      if (ask.end > ask.start) remote.resubscribes = 0
      if (typeof ask.purpose === 'object') ask.purpose.goal.resolve(true)
      return
    }
    // A fork that moved on either side explains it.
    if (ask.request.fork !== remote.remoteFork || ask.request.fork < this.local.fork) return
    if (ask.purpose !== 'blocks') remote.refusals++
    remote.remoteBitfield.remove(ask.start, ask.end)
    // It may have been a race, so the peer gets to say again what it has.
    if (ask.end > ask.start && remote.resubscribes < MAX_RETRIES) remote.subscriptions.clear()
  }

  /** Takes off the books, and returns, the requests that nothing needs any more. */
  obsolete(checkAll: boolean): Ask[] {
    const candidates = checkAll
      ? this.remotes.flatMap(({ asks }) => [...asks.values()])
      : [...this.#contested]
    const isNeeded = ({ request, purpose, start, end }: Ask): boolean =>
      request.fork >= this.local.fork && (purpose !== 'blocks' || this.wishes.isWanted(start, end))
    return candidates.filter((ask) => !ask.answered && !isNeeded(ask) && this.release(ask))
  }

  /** Whether the feed's length or fork may still change through `remote`, as things stand. */
  mayUpgrade(remote: Remote): boolean {
    if (remote.paused || !remote.remoteUploading || this.policy.pushOnly) return false
    if (!remote.remoteSynced) return true
    if (remote.remoteFork !== this.local.fork) return this.#isOut('fork')
    const isAhead = remote.remoteLength > this.local.length && remote.refusals < MAX_RETRIES
    if (remote.provesAlone) return isAhead && this.#canProve(remote)
    return isAhead && (remote.lengthAcked !== this.local.length || remote.remoteCanUpgrade)
  }

  /** The blocks below this are those whose proofs from `remote` connect to our tree. */
  reach(remote: Remote): number {
    if (remote.remoteFork !== this.local.fork) return 0
    if (remote.provesAlone) return remote.remoteLength
    if (remote.remoteLength >= this.local.length) remote.provable = this.local.length
    // Our own roots are known too, and the first of them may lie within a shorter peer's tree.
    let rootsEnd = this.local.length
    for (let width = 2; rootsEnd > remote.remoteLength; width *= 2) rootsEnd -= rootsEnd % width
    return Math.max(rootsEnd, Math.min(remote.provable, remote.remoteLength, this.local.length))
  }

  get lastTier(): number {
    return this.policy.pushOnly ? FORCED : ANY_ORDER
  }

  get isIdle(): boolean {
    return this.remotes.every(({ asks }) => asks.size === 0)
  }

  #followFork(remote: Remote, now: number): Ask | null {
    const { parting, policy } = this
    const isNewer = remote.remoteFork > this.local.fork && remote.remoteLength > 0
    if (!isNewer || !policy.allowFork || policy.pushOnly || !this.#wantsNews(0, Infinity))
      return null
    if (this.#isCovered('fork', remote, now)) return null
    const ask = this.#ask(remote, 'fork')
    if (parting === null || parting.fork < remote.remoteFork) {
      ask.request.upgrade = { start: 0, length: remote.remoteLength }
      return ask
    }
    const end = parting.ancestors + parting.width
    if (parting.fork > remote.remoteFork || end > remote.remoteLength) return null
    // A truncation most often takes only the end, so a proof from there settles it at once.
    const near = remote.remoteBitfield.firstSet(Math.min(end, this.local.length) - 1)
    const block = near < end ? near : remote.remoteBitfield.firstSet(parting.ancestors)
    ask.request.hash = { index: 2 * block, nodes: Math.log2(parting.width) }
    return block < end ? ask : null
  }

  #upgrade(remote: Remote, now: number): Ask | null {
    const { length, fork } = this.local
    const end = remote.remoteLength

    if (remote.remoteFork !== fork || end <= length || !this.#canProve(remote)) return null
    // Any of those blocks brings the length with it.
    if (remote.provesAlone && remote.asked.firstSet(length) < end) return null
    if (!this.#wantsNews(length, end) || this.#isCovered('upgrade', remote, now)) return null

    // A wanted block rides along, which saves a live reader a round trip.
    const latest =
      this.policy.latestBlock && remote.remoteBitfield.get(end - 1) ? end - 1 : undefined
    let block = latest
    for (let tier = FORCED; tier <= this.lastTier; tier++) {
      block ??= this.wishes.tiers[tier].firstSharedRun(
        remote.remoteBitfield,
        remote.asked,
        length,
        end
      )?.[0]
    }
    // A plain request for it does as much, and can be cancelled.
    if (remote.provesAlone && block !== latest) return null
    const ask =
      block === undefined
        ? this.#ask(remote, 'upgrade')
        : this.#askBlocks(remote, [block, block + 1])
    ask.purpose = 'upgrade'
    ask.request.upgrade = { start: length, length: end - length }
    if (remote.provesAlone && block === undefined) {
      const { remoteBitfield } = remote
      const last = remoteBitfield.get(end - 1) ? end - 1 : remoteBitfield.firstSet(length)
      ask.request.hash = { index: 2 * last, nodes: 0 }
    }
    return ask
  }

  /** Whether `remote` can prove a greater length to us as we are now. */
  #canProve(remote: Remote): boolean {
    const { length } = this.local
    if (remote.provesAlone) return remote.remoteBitfield.firstSet(length) < Infinity
    return remote.remoteCanUpgrade && remote.lengthAcked === length
  }

  #manifest(remote: Remote, now: number): Ask | null {
    const isNeeded = this.local.manifest === null && remote.remoteHasManifest
    if (!isNeeded || this.#isOut('upgrade') || this.#isOut('fork')) return null
    return this.#isCovered('manifest', remote, now) ? null : this.#ask(remote, 'manifest')
  }

  #seek(remote: Remote, wish: SeekWish, now: number): Ask | null {
    const { start, end, bytes, padding } = wish
    const { remoteBitfield: offered, provesAlone } = remote
    // A block that we hold may hang from an earlier root, and so lead nowhere new.
    const block = offered.firstSharedRun(offered, this.local.held, start, end)?.[0]
    const isInReach = end <= (provesAlone ? this.local.length : this.reach(remote))
    if (this.policy.pushOnly || !isInReach || block === undefined) return null
    if (this.#isCovered(wish, remote, now)) return null
    const ask = this.#ask(remote, wish)
    ask.request.hash = { index: 2 * block, nodes: Math.log2(end - start) }
    if (remote.remoteSupportsSeeks) ask.request.seek = { bytes, padding }
    return ask
  }

  /** Blocks of a tier that nobody has been asked for. */
  #fresh(remote: Remote, tier: number, limit: number): Ask | null {
    const find = (start: number, end: number): Runs | null =>
      this.wishes.tiers[tier].firstSharedRun(remote.remoteBitfield, this.#claimed, start, end)
    if (limit === 0) return null
    // Peers that start at different places soon have something to give each other.
    const spread = (): number => Math.floor((this.random() * limit) / SPAN_BLOCKS) * SPAN_BLOCKS
    const from = tier === ANY_ORDER ? (remote.cursor ??= this.remotes.length > 1 ? spread() : 0) : 0
    const run = find(from, limit) ?? (from > 0 ? find(0, Math.min(from, limit)) : null)
    if (run === null) return null
    const ask = this.#askBlocks(remote, run)
    if (tier === ANY_ORDER) remote.cursor = ask.end
    if (tier <= AWAITED) ask.priority = 1
    return ask
  }

  /** Blocks that other peers are slow to deliver. */
  *#swaps(remote: Remote, limit: number, now: number): Generator<Ask> {
    const find = (start: number, end: number): Runs | null => {
      let run: Runs | null = null
      for (let tier = FORCED; tier <= this.lastTier; tier++) {
        run ??= this.wishes.tiers[tier].firstSharedRun(
          remote.remoteBitfield,
          remote.asked,
          start,
          Math.min(end, limit)
        )
      }
      return run
    }
    if (this.remotes.length === 1 || find(0, limit) === null) return
    for (const other of this.remotes) {
      if (other === remote) continue
      for (const slow of other.asks.values()) {
        if (!this.#isSlow(slow, remote, now)) break
        const isRival = (): boolean => slow.rivals.includes(remote)
        if (slow.answered || (!isRival() && slow.rivals.length >= MAX_RIVALS)) continue
        for (let run; (run = find(slow.start, slow.end));) {
          const ask = this.#askBlocks(remote, run)
          if (!isRival()) slow.rivals.push(remote)
          ask.isSwap = true
          this.#contested.add(slow).add(ask)
          yield ask
        }
      }
    }
  }

  /** Whether `remote` could have answered `ask` several times over by now. */
  #isSlow(ask: Ask, remote: Remote, now: number): boolean {
    // A peer that is itself behind with its replies is no faster than that shows.
    const [oldest] = remote.asks.values()
    const latency = Math.max(remote.latency ?? ASSUMED_LATENCY_MS, now - (oldest?.sentAt ?? now))
    const patience = Math.max(MIN_PATIENCE_MS, 3 * latency)
    const due = ask.sentAt + patience
    if (due > now) this.wakeAt = Math.min(this.wakeAt, due)
    return due <= now
  }

  /** Whether `purpose` is in good hands already: those of `remote`, or of a peer that is not slow. */
  #isCovered(purpose: Ask['purpose'], remote: Remote, now: number): boolean {
    for (const ask of this.#errands) {
      if (ask.purpose !== purpose) continue
      if (ask.remote === remote || ask.answered || !this.#isSlow(ask, remote, now)) return true
    }
    return false
  }

  #isOut(purpose: Ask['purpose']): boolean {
    for (const ask of this.#errands) if (ask.purpose === purpose) return true
    return false
  }

  /** Whether anything wants the feed to reach into the blocks from `start` to `end`. */
  #wantsNews(start: number, end: number): boolean {
    const { wishes, policy } = this
    if (policy.pushOnly) return wishes.tiers[FORCED].firstSet(start) < end
    return (
      policy.eagerUpgrade ||
      wishes.updates.size + wishes.seeks.size > 0 ||
      wishes.isWanted(start, end)
    )
  }

  get #blockSize(): number {
    return Math.max(1, this.local.byteLength / (this.local.length || 1))
  }

  #window(remote: Remote): number {
    const [least, most] = this.policy.inflightRange
    const affordable = Math.max(2, MAX_BYTES_IN_FLIGHT / this.#blockSize)
    return Math.min(Math.max(remote.window, least), most, affordable)
  }

  /** Spans grow with the window, so that an untried link is not blocked by one large reply. */
  #widestSpan(remote: Remote): number {
    const [least, most] = this.policy.inflightRange
    const window = Math.max(remote.window, least)
    const blocks = window < 2 * MAX_SPAN_WEIGHT ? window / 2 : SPAN_BLOCKS
    return Math.min(blocks, (SPAN_BYTES * Math.min(1, window / most)) / this.#blockSize)
  }

  /** A request for the start of `run`: the widest span there that fits, or else one block. */
  #askBlocks(remote: Remote, [start, end]: Runs): Ask {
    const widest = remote.remoteSupportsSpans ? this.#widestSpan(remote) : 1
    let width = 1
    while (start % (2 * width) === 0 && 2 * width <= Math.min(widest, end - start)) width *= 2
    const ask = this.#ask(remote, 'blocks')
    ask.start = start
    ask.end = start + width
    ask.weight = Math.min(width, MAX_SPAN_WEIGHT)
    if (width > 1) ask.request.span = { index: nodeOver(start, width), nodes: 0 }
    else ask.request.block = { index: start, nodes: 0 }
    return ask
  }

  #ask(remote: Remote, purpose: Ask['purpose']): Ask {
    const request = emptyRequest(0, remote.remoteFork)
    request.manifest = this.local.manifest === null && remote.remoteHasManifest
    const progress = { sentAt: 0, answered: false, isSwap: false, rivals: [] }
    return { remote, request, purpose, start: 0, end: 0, weight: 1, priority: 0, ...progress }
  }

  #register(ask: Ask, now: number): Ask {
    const { remote, start, end } = ask
    ask.sentAt = now
    remote.asks.set((ask.request.id = remote.nextId++), ask)
    remote.load += ask.weight
    remote.asked.insert(start, end)
    this.#claimed.insert(start, end)
    if (ask.purpose !== 'blocks') this.#errands.add(ask)
    return ask
  }

  /** Takes a request off the books, through no fault of the peer. False if it was off already. */
  release(ask: Ask): boolean {
    const { remote, start, end } = ask
    if (!remote.asks.delete(ask.request.id)) return false
    remote.load -= ask.weight
    remote.asked.remove(start, end)
    this.#claimed.remove(start, end)
    this.#errands.delete(ask)
    if (this.#contested.delete(ask) || ask.purpose === 'upgrade') {
      for (const { asked } of this.remotes)
        forEachRun(asked.runs(start, end), (from, to) => this.#claimed.insert(from, to))
    }
    return true
  }
}
