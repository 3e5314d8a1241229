/** Checks what is stored against what was signed, and reports it under Hypercore's names. */

import { forEachRun, type Runs } from '../log/bitfield.js'
import type { Log } from '../log/log.js'

/** Blocks from `start` up to, and without, `end`. */
export interface BlockRange {
  /** The first block. */
  start: number
  /** The block after the last. */
  end: number
}

/** What `audit` found. */
export interface AuditReport {
  /** Whether anything is wrong. */
  corrupt: boolean
  /**
   * The held blocks whose bytes are not those that were signed. Unless it is a dry run, they stop
   * counting as held, and so do those whose proof cannot be rebuilt, which are then listed here too.
   */
  damaged: BlockRange[]
  /** The held blocks that cannot be proved, because a tree node above them is damaged. */
  unprovable: BlockRange[]
  /** Whether the signature fails to cover the tree. */
  badSignature: boolean
  /** A sentence on each other piece of damage: to the oplog, the bitfield or earlier signatures. */
  faults: string[]
  /**
   * The blocks that are intact on disk but not held. Their bits may be damaged, but a crash or a
   * `clear()` can leave such blocks too, so they do not make the feed `corrupt`.
   */
  unclaimed: BlockRange[]
  /** How many tree nodes are sound. */
  treeNodes: number
  /** How many held blocks are sound. */
  blocks: number
  /** The same as `blocks`. */
  bits: number
  /** How many tree nodes do not match their children. */
  droppedTreeNodes: number
  /** How many blocks are in `damaged`. */
  droppedBlocks: number
  /** The same as `droppedBlocks`. */
  droppedBits: number
}

export async function audit(log: Log, dryRun: boolean): Promise<AuditReport> {
  const { nodes, blocks, damagedNodes, badSignature, faults, ...found } = await log.audit(
    !dryRun && !log.readOnly
  )
  const damaged = rangesOf(found.damaged)
  const dropped = damaged.reduce((sum, { start, end }) => sum + end - start, 0)
  return {
    corrupt: dropped > 0 || damagedNodes > 0 || badSignature || faults.length > 0,
    damaged,
    unprovable: rangesOf(found.unprovable),
    badSignature,
    faults,
    unclaimed: rangesOf(found.unclaimed),
    treeNodes: nodes,
    blocks,
    bits: blocks,
    droppedTreeNodes: damagedNodes,
    droppedBlocks: dropped,
    droppedBits: dropped
  }
}

export function rangesOf(runs: Runs): BlockRange[] {
  const ranges: BlockRange[] = []
  forEachRun(runs, (start, end) => ranges.push({ start, end }))
  return ranges
}
