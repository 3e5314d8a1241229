/** What the local handles want from peers, and so which blocks are worth asking for. */

import { createBitfield, forEachRun, gaps, type Bitfield, type Runs } from '../log/bitfield.js'
import { coded } from '../log/errors.js'
import type { Change } from '../log/log.js'
import { Goal } from './goal.js'

/** What scheduling needs to know of the local log. */
export interface Local {
  length: number
  byteLength: number
  fork: number
  held: Bitfield
  manifest: object | null
  discoveryKey: Buffer | null
}

/** How pressing a block is, most first. Only the first tier is asked for in push-only mode. */
export const FORCED = 0
export const AWAITED = 1
export const LINEAR = 2
export const ANY_ORDER = 3

/** Blocks to download. */
export interface Wish {
  tier: number
  /** All that was asked for, in order. */
  runs: Runs
  /** The first that is still missing. A block that is cleared behind it is not fetched again. */
  start: number
  end: number
  /** It is for blocks that the feed had, so a truncation makes it pointless. */
  isPinned: boolean
  goal: Goal<boolean>
}

/** A byte that lies somewhere between the blocks `start` and `end`. */
export interface SeekWish {
  bytes: number
  padding: number
  start: number
  end: number
  goal: Goal<boolean>
}

export class Wishes {
  /** For each tier, the blocks that are wished for and not held. */
  readonly tiers = [FORCED, AWAITED, LINEAR, ANY_ORDER].map(createBitfield)
  readonly seeks = new Set<SeekWish>()
  readonly updates = new Set<Goal<boolean>>()
  /** The downloads that end as soon as the peers have nothing more for them. */
  readonly modest = new Set<Goal<boolean>>()
  /** Set when a wish is withdrawn, so that the requests that it alone wanted can be cancelled. */
  shrank = false
  /** Wishes for one block, by index: there can be very many, and most changes concern few. */
  readonly #singles = new Map<number, Wish[]>()
  readonly #ranges = new Set<Wish>()

  constructor(
    private readonly local: Local,
    private readonly onChange: () => void
  ) {}

  /** Resolves to true once all of `runs`, which are sorted and apart, is held. */
  blocks(runs: Runs, tier: number, isPinned = false): Wish {
    const [start = 0] = runs
    const end = runs.at(-1) ?? 0
    const isSingle = end === start + 1
    const goal = new Goal<boolean>(() => {
      if (isSingle) this.#forgetSingle(runs[0], wish)
      else this.#ranges.delete(wish)
      this.modest.delete(goal)
      if (wish.start < wish.end) this.#withdraw(wish)
    })
    const wish: Wish = { tier, runs, start, end, isPinned, goal }
    if (isSingle) this.#singles.set(start, [...(this.#singles.get(start) ?? []), wish])
    else this.#ranges.add(wish)
    this.#advance(wish)
    if (!goal.isSettled) this.#mark(wish, start, end)
    return wish
  }

  /** Resolves once more of the tree between `start` and `end` may be known. */
  seek(bytes: number, padding: number, start: number, end: number): Goal<boolean> {
    const goal = new Goal<boolean>(() => this.seeks.delete(wish))
    const wish = { bytes, padding, start, end, goal }
    this.seeks.add(wish)
    this.onChange()
    return goal
  }

  /** Resolves to true when the feed changes, or to false when no peer can change it. */
  update(): Goal<boolean> {
    const goal: Goal<boolean> = new Goal(() => this.updates.delete(goal))
    this.updates.add(goal)
    this.onChange()
    return goal
  }

  isWanted(start: number, end: number): boolean {
    return this.tiers.some((tier) => tier.firstSet(start) < end)
  }

  apply({ appends, ancestors, added, removed }: Change): void {
    forEachRun(this.#singles.size + this.#ranges.size > 0 ? added : [], (start, end) => {
      for (const tier of this.tiers) tier.remove(start, end)
      for (const wish of this.#overlapping(start, end)) this.#advance(wish)
    })
    if (ancestors !== null) this.#rewind(ancestors)
    forEachRun(removed, (start, end) => {
      for (const wish of this.#overlapping(start, end)) this.#mark(wish, start, end)
    })

    const hasMoved = appends > 0 || ancestors !== null
    if (hasMoved) for (const goal of this.updates) goal.resolve(true)
    for (const { start, end, goal } of this.seeks) {
      const isNearer = added.some((edge, i) => i % 2 === 0 && edge < end && added[i + 1] > start)
      if (hasMoved || isNearer) goal.resolve(true)
    }
  }

  #rewind(ancestors: number): void {
    for (const wish of this.#overlapping(ancestors, Infinity)) {
      if (wish.isPinned) {
        const message = `Block ${wish.start} was truncated away while it was awaited`
        wish.goal.reject(coded('SNAPSHOT_NOT_AVAILABLE', message, this.local.discoveryKey))
      } else {
        wish.start = Math.min(wish.start, Math.max(wish.runs[0], ancestors))
      }
    }
  }

  /** Moves past what is held, and resolves the wish if that is all of it. */
  #advance(wish: Wish): void {
    const { runs } = wish
    for (let i = 0; i < runs.length; i += 2) {
      if (runs[i + 1] <= wish.start) continue
      wish.start = Math.min(this.local.held.firstUnset(Math.max(runs[i], wish.start)), runs[i + 1])
      if (wish.start < runs[i + 1]) return
    }
    wish.goal.resolve(true)
  }

  /** Enters what `wish` lacks between `from` and `to` in its tier. */
  #mark(wish: Wish, from: number, to: number): void {
    const tier = this.tiers[wish.tier]
    forEachRun(wish.runs, (start, end) => {
      const missing = gaps(this.local.held, Math.max(start, from, wish.start), Math.min(end, to))
      forEachRun(missing, (first, after) => tier.insert(first, after))
    })
    this.onChange()
  }

  #withdraw({ tier, start, end }: Wish): void {
    this.tiers[tier].remove(start, end)
    for (const other of this.#overlapping(start, end)) {
      if (other.tier === tier) this.#mark(other, start, end)
    }
    this.shrank = true
    this.onChange()
  }

  #overlapping(start: number, end: number): Wish[] {
    const found = [...this.#ranges].filter((wish) => wish.start < end && wish.end > start)
    if (end - start < this.#singles.size) {
      for (let index = start; index < end; index++) found.push(...(this.#singles.get(index) ?? []))
    } else {
      for (const [index, wishes] of this.#singles)
        if (index >= start && index < end) found.push(...wishes)
    }
    return found
  }

  #forgetSingle(index: number, wish: Wish): void {
    const others = this.#singles.get(index)!.filter((other) => other !== wish)
    if (others.length > 0) this.#singles.set(index, others)
    else this.#singles.delete(index)
  }
}
