/** Puts limits on waiting for peers, so that every such promise settles. */

import { coded } from '../log/errors.js'
import type { Goal } from '../replication/goal.js'

/** A call that is waiting for peers. */
export interface Waiter {
  /** Ends the wait, with `error` or else as cancelled. */
  cancel(error?: unknown): void
}

export interface Limits {
  /** As `performance.now()` counts. */
  deadline?: number
  signal?: AbortSignal
  /** A second list to be on. One that holds null takes no more waiters. */
  activeRequests?: (Waiter | null)[]
  /** Being cancelled resolves to false, and is no error. */
  isOptional?: boolean
  /** It waits for its branch to grow, and not for peers. */
  awaitsGrowth?: boolean
}

interface Entry extends Waiter {
  position: number
  goal: Goal<boolean>
  limits: Limits
}

export class Waiters {
  readonly all: Entry[] = []

  constructor(private readonly discoveryKey: () => Buffer | null) {}

  /** Ends waits as unfulfilled, so that their callers look again. */
  wake(select: (limits: Limits) => boolean | undefined): void {
    if (this.all.length === 0) return
    for (const { goal } of this.all.filter(({ limits }) => select(limits))) goal.resolve(false)
  }

  async wait(goal: Goal<boolean>, limits: Limits): Promise<boolean> {
    const { deadline, signal, isOptional } = limits
    const list = limits.activeRequests === this.all ? undefined : limits.activeRequests
    const cancel = (error?: unknown): void => {
      if (isOptional) goal.resolve(false)
      else
        goal.reject(
          error ?? coded('REQUEST_CANCELLED', 'Request was cancelled', this.discoveryKey())
        )
    }
    const abort = (): void => goal.reject(signal!.reason)
    const expire = (): void =>
      goal.reject(coded('REQUEST_TIMEOUT', 'Request timed out', this.discoveryKey()))
    if (signal?.aborted) abort()
    else if (list?.[0] === null) cancel()
    if (goal.isSettled) return goal.promise

    const waiter = { cancel, position: this.all.length, goal, limits }
    const timer =
      deadline === undefined ? undefined : setTimeout(expire, deadline - performance.now())
    this.all.push(waiter)
    list?.push(waiter)
    signal?.addEventListener('abort', abort)
    goal.onSettled = () => {
      const last = this.all.pop()!
      if (last !== waiter) this.all[(last.position = waiter.position)] = last
      list?.splice(list.lastIndexOf(waiter), 1)
      signal?.removeEventListener('abort', abort)
      clearTimeout(timer)
    }
    return goal.promise
  }
}

export function cancelAll(waiters: (Waiter | null)[], error?: unknown): void {
  for (const waiter of waiters.toReversed()) waiter?.cancel(error)
}
