/**
 * Keeps a store within a number of bytes.
 *
 * Every batch from a peer is charged before it is stored, and refused once the quota is reached, so
 * only one batch can cross it, however many feeds are downloading. A charge is a generous guess, which
 * the size of the feed's files replaces a moment later.
 */

import { ignore } from '../../log/errors.js'
import type { Log } from '../../log/log.js'
import { Failure } from '../../system/errors.js'

export const OVER_QUOTA = 'OVER_QUOTA'
const PAGE_BYTES = 4096
/** Each of a feed's four files may grow into a new page with any write. */
const ROUNDING_BYTES = 4 * PAGE_BYTES
/** The two header slots, which are all that a checkpoint leaves of an oplog. */
const HEADER_BYTES = 2 * PAGE_BYTES
/** A block's leaf, and one parent. */
const TREE_BYTES = 80
const MEASURE_MS = 1000

export class Quota {
  bytes = 0
  /** What each feed is charged with, by discovery key. */
  readonly #charges = new Map<string, number>()
  readonly #unmeasured = new Set<Log>()
  #timer: NodeJS.Timeout | null = null
  #measuring: Promise<void> = Promise.resolve()
  #isClosed = false

  /** `onMeasured` is called whenever the guesses have been replaced. */
  constructor(
    readonly maxBytes: number,
    private readonly onMeasured: () => void
  ) {}

  get isReached(): boolean {
    return this.bytes >= this.maxBytes
  }

  /** Whether `bytes` holds no guess. */
  get isExact(): boolean {
    return this.#unmeasured.size === 0
  }

  /** Charges what peers add to `log` from now on, and refuses it at the quota. */
  guard(log: Log): void {
    log.admit = (bytes) => {
      if (this.#isClosed) return
      if (this.isReached) throw new Failure(OVER_QUOTA, 'The store has reached its quota')
      this.#charge(log, bytes)
    }
    this.#charge(log, 0)
  }

  /** Charges `log` with what its files take up. In its queue, no batch is half stored. */
  measure(log: Log): Promise<void> {
    return log.queue.run(async () => {
      try {
        const bytes = await sizeOf(log)
        this.#set(log, () => bytes)
      } finally {
        this.#unmeasured.delete(log)
      }
    })
  }

  /** Resolves once every guess so far is replaced. That of a feed that has closed stands. */
  settle(): Promise<void> {
    if (this.#timer !== null) clearTimeout(this.#timer)
    this.#timer = null
    return (this.#measuring = this.#measuring.then(async () => {
      if (this.#unmeasured.size === 0) return
      await Promise.all([...this.#unmeasured].map((log) => this.measure(log).catch(ignore)))
      if (!this.#isClosed) this.onMeasured()
    }))
  }

  /** Forgets the feeds that are not among `names`. */
  retain(names: Set<string>): void {
    for (const [name, bytes] of this.#charges) {
      if (names.has(name)) continue
      this.bytes -= bytes
      this.#charges.delete(name)
    }
  }

  close(): void {
    this.#isClosed = true
    if (this.#timer !== null) clearTimeout(this.#timer)
  }

  #charge(log: Log, bytes: number): void {
    const rounding = this.#unmeasured.has(log) ? 0 : ROUNDING_BYTES
    this.#unmeasured.add(log)
    this.#set(log, (charged) => charged + bytes + rounding)
    if (this.isReached) void this.settle()
    else this.#timer ??= setTimeout(() => void this.settle(), MEASURE_MS).unref()
  }

  #set(log: Log, change: (charged: number) => number): void {
    const name = log.discoveryKey!.toString('hex')
    const charged = this.#charges.get(name) ?? 0
    this.#charges.set(name, change(charged))
    this.bytes += change(charged) - charged
  }
}

/** What the files take up, or will after the next checkpoint, which writes the tree and the bitfield. */
async function sizeOf(log: Log): Promise<number> {
  const { oplog, tree, blocks, bitfield } = await log.gate.call((native) => native.usage())
  const held = log.held.count(0, log.length)
  const inPages = (bytes: number): number => Math.ceil(bytes / PAGE_BYTES) * PAGE_BYTES
  const settled =
    Math.min(oplog, HEADER_BYTES) +
    Math.max(tree, inPages(TREE_BYTES * held)) +
    Math.max(bitfield, inPages(held / 8))
  return blocks + Math.max(oplog + tree + bitfield, settled)
}
