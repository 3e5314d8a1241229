/** A range of blocks that is being downloaded. */

import type { Runs } from '../log/bitfield.js'
import { ignore } from '../log/errors.js'
import { ANY_ORDER, LINEAR, type Wish } from '../replication/wishes.js'
import type { AbortOptions } from './options.js'
import { checkIndex, checkRange } from './checks.js'
import type { Session } from './session.js'

/** Which blocks to download. With nothing given, all of them, now and to come. */
export interface DownloadOptions extends AbortOptions {
  /** The first block. Default 0. */
  start?: number
  /** The block after the last. Default -1: there is none, and the download is never done. */
  end?: number
  /** The number of blocks, in place of `end`. */
  length?: number
  /** Single blocks, in place of a range. */
  blocks?: number[] | null
  /** Fetch them in order. By default peers are asked for different parts, to trade with each other. */
  linear?: boolean
  /** Be done once the peers at hand have no more of the blocks, instead of waiting for them. */
  ifAvailable?: boolean
}

/** A download. It runs whether or not anyone waits for it. */
export class Download {
  /** @internal */
  protected wish: Wish | null = null
  /** @internal */
  protected readonly started: Promise<void>
  #done: Promise<boolean> = Promise.resolve(false)
  #destroyed = false

  /** @internal */
  constructor(session: Session, options?: DownloadOptions | null) {
    this.started = this.#start(session, options ?? {})
    this.started.catch(ignore)
  }

  /** Resolves to true once every block is held, or to false if it is stopped or its handle closes. */
  async done(): Promise<boolean> {
    await this.started
    return this.#done
  }

  /** Stops downloading. */
  destroy(): void {
    this.#destroyed = true
    this.wish?.goal.resolve(false)
  }

  /** Stops downloading, at the end of a `using` block. */
  [Symbol.dispose](): void {
    this.destroy()
  }

  async #start(session: Session, options: DownloadOptions): Promise<void> {
    if (!session.opened) await session.opening
    const runs = runsOf(session, options)
    const { wishes } = session.core!.replicator
    this.wish = wishes.blocks(runs, options.linear ? LINEAR : ANY_ORDER)
    if (options.ifAvailable && !this.wish.goal.isSettled) wishes.modest.add(this.wish.goal)
    const { signal, activeRequests } = options
    const { core } = session
    const limits = { signal, activeRequests, isOptional: true }
    this.#done = session.waiters.wait(this.wish.goal, limits).then((isDone) => {
      // Its handle has moved to another feed.
      const goesOn = !isDone && session.core !== core && !this.#destroyed && !session.closing
      return goesOn ? this.#start(session, options).then(() => this.#done) : isDone
    })
    this.#done.catch(ignore)
    if (this.#destroyed || session.closing) this.destroy()
  }
}

function runsOf(session: Session, options: DownloadOptions): Runs {
  const { blocks } = options
  const [start, end, length] = [options.start ?? 0, options.end ?? -1, options.length ?? undefined]
  if (!blocks) {
    const last = (length ?? end) === -1 ? Infinity : length === undefined ? end : start + length
    checkRange(session, start, last, 'download range')
    return start < last ? [start, last] : []
  }
  const runs: Runs = []
  for (const index of blocks.toSorted((a, b) => a - b)) {
    checkIndex(session, index, 'block index')
    if (runs.length > 0 && runs.at(-1)! >= index) runs[runs.length - 1] = index + 1
    else runs.push(index, index + 1)
  }
  return runs
}
