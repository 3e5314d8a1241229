/** Sends the scheduler's requests, and hands the replies to the log a batch at a time. */

import { forEachRun } from '../log/bitfield.js'
import { decode } from '../log/codec.js'
import type { FeedError } from '../log/errors.js'
import type { Log, Outcome } from '../log/log.js'
import type { Audience } from './link.js'
import type { Partner } from './partner.js'
import { data, type Proof, type Reply } from './proof.js'
import type { Ask } from './remote.js'
import { MESSAGE_OVERHEAD } from './request-queue.js'
import type { Scheduler } from './scheduler.js'

const BATCH_BYTES = 2 << 20
/** A peer's replies are thrown away while this much of them waits to be verified. */
export const MAX_WAITING_BYTES = 32 << 20
const FIRST_RETRY_MS = 250
const LAST_RETRY_MS = 30_000

interface Arrival extends Reply {
  peer: Partner
  ask: Ask | undefined
}

export interface DownloadHost {
  readonly allowPush: boolean
  /** The scheduler may have more to ask. */
  wake(): void
  onConflict(proof: Proof): void
}

export class Downloader {
  #inbox: Arrival[] = []
  #draining = false
  /** Set while downloads rest, because the storage refused a write. */
  #retry: NodeJS.Timeout | null = null
  #retryMs = FIRST_RETRY_MS

  constructor(
    private readonly log: Log,
    private readonly scheduler: Scheduler,
    private readonly audience: Audience,
    private readonly host: DownloadHost
  ) {}

  get isResting(): boolean {
    return this.#retry !== null
  }

  get isIdle(): boolean {
    return !this.#draining
  }

  send(peer: Partner, asks: Ask[]): void {
    try {
      peer.send(asks)?.catch((error) => this.#rest(error, asks))
    } catch (error) {
      this.#rest(error, asks)
    }
  }

  accept(peer: Partner, reply: Reply): void {
    const ask = peer.asks.get(reply.request)
    const isFull = peer.waitingBytes > MAX_WAITING_BYTES
    if (ask === undefined) {
      // Under id 0 come pushed blocks, and the bare upgrades that show whether two histories differ.
      // Each of those costs a signature check, so one at a time is enough.
      const isTree = reply.hasUpgrade && reply.end === 0
      const isWelcome = isTree ? !peer.hasTreeWaiting : this.host.allowPush
      if (reply.request !== 0 || !isWelcome || isFull) return
      peer.hasTreeWaiting ||= isTree
    } else if (ask.answered) {
      return
    } else if (!isAnswerTo(ask, reply)) {
      return this.#finish(ask, false)
    } else if (isFull) {
      // It is asked for again once the batch at hand is stored.
      return void this.scheduler.release(ask)
    } else {
      ask.answered = true
    }
    this.#inbox.push({ ...reply, peer, ask })
    peer.waitingBytes += reply.bytes.length + MESSAGE_OVERHEAD
    if (this.#draining) return
    this.#draining = true
    // While more is on its way, the rest of this turn of the event loop may bring it. Pushes come in runs.
    const start = peer.asks.size > 1 || this.host.allowPush ? setImmediate : queueMicrotask
    start(() => void this.#drain())
  }

  destroy(): void {
    if (this.#retry !== null) clearTimeout(this.#retry)
    this.#inbox = []
  }

  async #drain(): Promise<void> {
    while (this.#inbox.length > 0) {
      const batch = this.#take()
      try {
        if (this.#isOfNewerFork(batch[0])) await this.#followFork(batch[0])
        else await this.log.receive(batch, (outcomes) => this.#settle(batch, outcomes))
        this.#retryMs = FIRST_RETRY_MS
      } catch (error) {
        this.#rest(
          error,
          batch.flatMap(({ ask }) => ask ?? [])
        )
      }
      this.host.wake()
    }
    this.#draining = false
    this.host.wake()
  }

  /** The next batch. A proof from a newer fork goes alone. */
  #take(): Arrival[] {
    let count = 0
    let bytes = 0
    for (const arrival of this.#inbox) {
      const isNewer = this.#isOfNewerFork(arrival)
      if (count > 0 && (isNewer || bytes >= BATCH_BYTES)) break
      count++
      const cost = arrival.bytes.length + MESSAGE_OVERHEAD
      bytes += cost
      arrival.peer.waitingBytes -= cost
      if (arrival.ask === undefined && arrival.end === 0) arrival.peer.hasTreeWaiting = false
      if (isNewer) break
    }
    return this.#inbox.splice(0, count)
  }

  /** A manifest is the same on every fork. */
  #isOfNewerFork({ fork, ask }: Arrival): boolean {
    return fork > this.log.fork && ask?.purpose !== 'manifest'
  }

  async #followFork(arrival: Arrival): Promise<void> {
    const { scheduler } = this
    if (arrival.ask?.purpose !== 'fork') return this.#finish(arrival.ask, false)
    try {
      const before = scheduler.parting
      const parting = await this.log.followFork(arrival.bytes)
      if (parting !== null) scheduler.parting = parting.width > 0 ? parting : null
      const isStuck = parting?.fork === before?.fork && parting?.width === before?.width
      this.#finish(arrival.ask, !isStuck)
    } catch (error) {
      if ((error as FeedError).code.endsWith('_FAILED')) throw error
      this.#blame(arrival, error as FeedError)
    }
  }

  #settle(batch: Arrival[], outcomes: Outcome[]): void {
    const now = performance.now()
    batch.forEach((arrival, position) => {
      const { peer, ask, sizeOf } = arrival
      const outcome = outcomes[position]
      // Damage here is not the peer's fault.
      if ((outcome as FeedError).code === 'OPLOG_CORRUPT')
        return this.#rest(outcome, ask ? [ask] : [])
      if (outcome instanceof Error) return this.#blame(arrival, outcome)
      if (outcome === 'conflict') return this.host.onConflict(decode(data, arrival.bytes))
      // Its tree agrees with ours, so what failed to verify was no sign of two histories.
      if (ask === undefined && arrival.hasUpgrade) peer.paused = false
      if (ask !== undefined) this.scheduler.finish(ask, this.#fulfils(arrival, ask, outcome), now)
      if (outcome === 'stale') return
      peer.onStored(arrival, outcome)
      if (outcome.length === 0) return
      const elapsed = ask && Math.round(now - ask.sentAt)
      const request = ask ? { ...ask.request, timestamp: Date.now() - elapsed!, elapsed } : null
      forEachRun(outcome, (start, end) =>
        this.audience.emitBlocks('download', { start, end, sizeOf }, peer, request)
      )
    })
  }

  #fulfils({ start, end }: Arrival, { purpose, request }: Ask, outcome: Outcome): boolean {
    if (purpose === 'manifest') return this.log.manifest !== null
    if (outcome === 'stale') return false
    if (purpose === 'upgrade') return this.log.length > request.upgrade!.start
    return purpose !== 'blocks' || end > start
  }

  #blame({ peer, ask, bytes, framing }: Arrival, error: FeedError): void {
    this.#finish(ask, false)
    peer.count('invalidData')
    this.audience.emit(
      'verification-error',
      error,
      ask?.request ?? null,
      framing === 'data' ? tryDecode(bytes) : null,
      peer
    )
    peer.onInvalid(error, ask !== undefined)
  }

  #finish(ask: Ask | undefined, delivered: boolean): void {
    if (ask !== undefined) this.scheduler.finish(ask, delivered, performance.now())
    this.host.wake()
  }

  /** Asking again at once would only fetch the same blocks for the same full disk. */
  #rest(error: unknown, asks: Ask[]): void {
    for (const ask of asks) this.scheduler.release(ask)
    if (this.#retry !== null || !this.log.gate.isOpen) return
    this.#retry = setTimeout(() => {
      this.#retry = null
      this.host.wake()
    }, this.#retryMs)
    this.#retryMs = Math.min(2 * this.#retryMs, LAST_RETRY_MS)
    this.audience.emit('storage-error', error)
  }
}

function isAnswerTo({ request, purpose, start, end }: Ask, reply: Reply): boolean {
  if (reply.fork !== request.fork) return false
  // An upgrade would start the search for where the forks part all over again.
  if (purpose === 'fork' && reply.hasUpgrade !== (request.upgrade !== null)) return false
  return reply.end === 0 || (reply.start === start && reply.end <= end)
}

function tryDecode(bytes: Buffer): Proof | null {
  try {
    return decode(data, bytes)
  } catch {
    return null
  }
}
