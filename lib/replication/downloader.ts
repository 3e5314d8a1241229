/** Sends the scheduler's requests, and hands the replies to the log a batch at a time. */

import { forEachRun } from '../log/bitfield.js'
import { decode } from '../log/codec.js'
import type { FeedError } from '../log/errors.js'
import type { Log, Outcome } from '../log/log.js'
import type { Audience } from './link.js'
import type { Partner } from './partner.js'
import { data, type Proof, type Reply } from './proof.js'
import type { Ask } from './remote.js'
import type { Scheduler } from './scheduler.js'

const BATCH_BYTES = 2 << 20
/** Replies that nobody asked for are dropped while this much waits to be verified. */
const MAX_UNASKED_BYTES = 32 << 20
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
  #inboxBytes = 0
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
    if (ask === undefined) {
      // Under id 0 come pushed blocks, and the bare upgrades that show whether two histories differ.
      const isWelcome = this.host.allowPush || (reply.hasUpgrade && reply.end === 0)
      if (reply.request !== 0 || !isWelcome || this.#inboxBytes > MAX_UNASKED_BYTES) return
    } else if (ask.answered) {
      return
    } else if (
      reply.fork !== ask.request.fork ||
      (reply.end > 0 && (reply.start !== ask.start || reply.end > ask.end))
    ) {
      return this.#finish(ask, false)
    } else {
      ask.answered = true
    }
    this.#inbox.push({ ...reply, peer, ask })
    this.#inboxBytes += reply.bytes.length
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
        if (batch[0].fork > this.log.fork) await this.#followFork(batch[0])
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
      const isNewer = arrival.fork > this.log.fork
      if (count > 0 && (isNewer || bytes >= BATCH_BYTES)) break
      count++
      bytes += arrival.bytes.length
      if (isNewer) break
    }
    this.#inboxBytes -= bytes
    return this.#inbox.splice(0, count)
  }

  async #followFork(arrival: Arrival): Promise<void> {
    const { scheduler } = this
    if (arrival.ask?.purpose !== 'fork')
      return this.#finish(arrival.ask, arrival.ask?.purpose === 'manifest')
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
      if (ask !== undefined)
        this.scheduler.finish(ask, outcome !== 'stale' && this.#fulfils(arrival, ask), now)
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

  #fulfils({ start, end }: Arrival, { purpose, request }: Ask): boolean {
    if (purpose === 'manifest') return this.log.manifest !== null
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
    peer.onInvalid(error)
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

function tryDecode(bytes: Buffer): Proof | null {
  try {
    return decode(data, bytes)
  } catch {
    return null
  }
}
