/** The calls that wait for peers: how they are cancelled, and when `ifAvailable` gives up on them. */

import { ignore } from '../log/errors.js'
import { Guard } from '../replication/dat/guard.js'
import { failure } from './callbacks.js'
import type { ClassicPeer } from './peer.js'

export interface Wait {
  /** The blocks by which `cancel` finds it. */
  start: number
  end: number
  /** Or else by this. */
  token?: unknown
  /** What being cancelled makes of it. */
  cancelled?: 'REQUEST_CANCELLED' | 'ECANCELED'
  /** Set once it is to be given up as soon as this gives a reason. */
  obstacle?: () => Promise<Error | null> | Error | null
}

export class Waits {
  /** Holds the verdicts of `ifAvailable` back, while peers are being found or have yet to speak. */
  readonly guard = new Guard()
  readonly #all = new Map<Wait, AbortController>()
  #hasObstacles = false
  #isReviewDue = false

  constructor(private readonly peers: ClassicPeer[]) {}

  async run<T>(wait: Wait, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const controller = new AbortController()
    this.#all.set(wait, controller)
    try {
      return await work(controller.signal)
    } finally {
      this.#all.delete(wait)
    }
  }

  /** From now on, `wait` fails as soon as the peers have all spoken and `obstacle` gives a reason. */
  watch(wait: Wait, obstacle: Wait['obstacle']): void {
    wait.obstacle = obstacle
    this.#hasObstacles = true
    this.review()
  }

  /** Whether a peer has one of the blocks from `start` to `end`. */
  isOffered(start: number, end: number): boolean {
    return this.peers.some(({ partner }) => partner.remoteBitfield.firstSet(start) < end)
  }

  tokens(): unknown[] {
    return [...this.#all.keys()].map(({ token }) => token)
  }

  cancel(matches: (wait: Wait) => boolean, reason?: Error): void {
    for (const [wait, controller] of this.#all) {
      if (matches(wait)) controller.abort(reason ?? failure(wait.cancelled ?? 'REQUEST_CANCELLED'))
    }
  }

  /** Something is known of the peers that was not. Messages that are on their way are heard first. */
  review(): void {
    if (this.#isReviewDue || !this.#hasObstacles) return
    this.#isReviewDue = true
    setImmediate(() => this.guard.ready(() => this.#judge()))
  }

  #judge(): void {
    this.#isReviewDue = false
    if (!this.peers.every(({ partner }) => partner.isSettled)) return
    this.#hasObstacles = false
    for (const [{ obstacle }, controller] of this.#all) {
      if (!obstacle) continue
      this.#hasObstacles = true
      Promise.resolve(obstacle()).then((reason) => reason && controller.abort(reason), ignore)
    }
  }
}
