/**
 * Copies a feed's blocks and nodes as a peer would send them, from the signed roots down.
 *
 * A subtree that is small and fully held goes in as one span, and the engine rebuilds its nodes.
 * Any other is split, by a proof of its two children. So is a span that fails, which narrows damage
 * down to the block. What the new feed holds already is passed over, which is all that resuming takes.
 */

import { createBitfield, forEachRun, type Bitfield } from '../../../log/bitfield.js'
import { encode, uint } from '../../../log/codec.js'
import type { Delivery, Log, Outcome } from '../../../log/log.js'
import { data, peekReply, type Proof } from '../../../replication/proof.js'
import type { Progress } from '../../terminal/progress.js'
import { orNull, readBatch, readSubtree, type OldFeed, type Subtree } from './old-feed.js'
import type { ReadBatch } from './package.js'

/** The widest span that the engine takes. */
const SPAN_BLOCKS = 4096
const SPAN_BYTES = 2 << 20
/** About this much is read, and then verified, at a time. */
const BATCH_BYTES = 4 << 20
/** What reading a record costs beyond its bytes. */
const RECORD_COST = 512
const EMPTY = Buffer.alloc(0)

interface Step extends Subtree {
  isSpan: boolean
}

/** A step as it was read. It has no delivery if the old feed has nothing for it. */
interface Reading {
  step: Step
  delivery: Delivery | null
  children: Subtree[]
  /** Its first block is not in the database. */
  isAbsent?: boolean
}

export function encodeProof(fork: number, parts: Partial<Proof>): Buffer {
  const none = { block: null, hash: null, seek: null, upgrade: null }
  return encode(data, { request: 0, fork, ...none, ...parts })
}

export class TreeCopy {
  /** Held blocks that are not there. */
  readonly missing: Bitfield = createBitfield()
  /** Held blocks that cannot be read, or differ from what was signed. */
  readonly damaged: Bitfield = createBitfield()
  /** Held blocks from which no path leads to the roots. */
  readonly unprovable: Bitfield = createBitfield()
  /** How many nodes do not match their children. */
  damagedNodes = 0

  constructor(
    private readonly old: OldFeed,
    private readonly log: Log,
    private readonly progress: Progress,
    private readonly stop: AbortSignal
  ) {}

  /** Copies all that lies under `subtrees`, whose nodes the new feed has verified. */
  copy(subtrees: Subtree[]): Promise<void> {
    return this.#take(subtrees.flatMap((subtree) => this.#plan(subtree)))
  }

  #plan(subtree: Subtree): Step[] {
    const { node, start, end } = subtree
    const width = end - start
    if (this.log.held.firstUnset(start) >= end) {
      this.progress.done += costOf(node.size, width)
      return []
    }
    const isSmall = width <= SPAN_BLOCKS && node.size <= SPAN_BYTES
    // A leaf is tried whatever the bitfield says, since stock reads a block without asking it.
    const isSpan = width === 1 || (isSmall && this.old.held.firstUnset(start) >= end)
    return [{ ...subtree, isSpan }]
  }

  /** Reads each batch while the one before it is verified. */
  async #take(steps: Step[]): Promise<void> {
    const batches = inBatches(steps)
    let ahead = this.#read(batches[0])
    try {
      for (let i = 0; i < batches.length; i++) {
        const readings = await ahead
        this.stop.throwIfAborted()
        ahead = this.#read(batches[i + 1])
        await this.#take(await this.#store(readings))
      }
    } finally {
      await ahead
    }
  }

  async #read(steps: Step[] | undefined): Promise<Reading[]> {
    if (steps === undefined) return []
    return readBatch(this.old.records, (batch) =>
      Promise.all(
        steps.map((step) => (step.isSpan ? this.#readSpan(batch, step) : this.#split(batch, step)))
      )
    )
  }

  async #readSpan(batch: ReadBatch, step: Step): Promise<Reading> {
    const { node, start, end } = step
    const reads = Array.from({ length: end - start }, (_, i) => batch.getBlock(start + i))
    const found = await orNull(Promise.all(reads))
    if (found === null || (found[0] === null && !this.old.held.get(start))) {
      return { step, delivery: null, children: [] }
    }
    // The database gives an empty block as null. If it was not empty, the hash will tell.
    const blocks = found.map((block) => block ?? EMPTY)
    const sizes = Buffer.allocUnsafe(4 * blocks.length)
    blocks.forEach(({ length }, i) => sizes.writeUInt32LE(length, 4 * i))
    const header = [0, this.log.fork, node.index].map((number) => encode(uint, number))
    const message = Buffer.concat([...header, sizes, ...blocks, encode(uint, 0)])
    return { step, delivery: peekReply(message, true), children: [], isAbsent: found[0] === null }
  }

  async #split(batch: ReadBatch, step: Step): Promise<Reading> {
    const middle = (step.start + step.end) / 2
    const [left, right] = await Promise.all([
      readSubtree(batch, step.start, middle),
      readSubtree(batch, middle, step.end)
    ])
    if (left === null || right === null) return { step, delivery: null, children: [] }
    const hash = { index: left.node.index, nodes: [left.node, right.node] }
    const delivery = peekReply(encodeProof(this.log.fork, { hash }), false)
    return { step, delivery, children: [left, right] }
  }

  /** Returns the steps that follow from these. */
  async #store(readings: Reading[]): Promise<Step[]> {
    const deliveries = readings.flatMap(({ delivery }) => delivery ?? [])
    let outcomes: Outcome[] = []
    if (deliveries.length > 0) await this.log.receive(deliveries, (all) => (outcomes = all))
    let position = 0
    return readings.flatMap(({ step, delivery, children, isAbsent }) => {
      const { node, start, end, isSpan } = step
      if (delivery !== null && Array.isArray(outcomes[position++])) {
        if (isSpan) {
          this.progress.bytes += node.size
          this.progress.done += costOf(node.size, end - start)
        }
        return children.flatMap((child) => this.#plan(child))
      }
      if (isSpan && end - start > 1) return { ...step, isSpan: false }
      if (!isSpan && delivery !== null) this.damagedNodes++
      const lost = isAbsent ? this.missing : isSpan ? this.damaged : this.unprovable
      forEachRun(this.old.held.runs(start, end), (from, to) => lost.insert(from, to))
      return []
    })
  }
}

/** The work of copying blocks, in the unit of the progress bar. */
export function costOf(bytes: number, blocks: number): number {
  return bytes + blocks * RECORD_COST
}

function inBatches(steps: Step[]): Step[][] {
  const batches: Step[][] = []
  let cost = Infinity
  for (const step of steps) {
    if (cost >= BATCH_BYTES) {
      batches.push([])
      cost = 0
    }
    batches.at(-1)!.push(step)
    cost += step.isSpan ? costOf(step.node.size, step.end - step.start) : costOf(0, 2)
  }
  return batches
}
