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
  /** The held blocks whose bytes are not those that were signed. */
  damaged: BlockRange[]
  /** The held blocks that cannot be proved, because a tree node above them is damaged. */
  unprovable: BlockRange[]
  /** Whether the signature fails to cover the tree. */
  badSignature: boolean
  /** How many tree nodes are sound. */
  treeNodes: number
  /** How many held blocks are sound. */
  blocks: number
  /** The same as `blocks`. */
  bits: number
  /** How many tree nodes do not match their children. They stay on disk. */
  droppedTreeNodes: number
  /** How many blocks are in `damaged`. */
  droppedBlocks: number
  /** The same as `droppedBlocks`. */
  droppedBits: number
}

export async function audit(log: Log, dryRun: boolean): Promise<AuditReport> {
  const { nodes, blocks, damagedNodes, badSignature, ...found } = await log.audit(
    !dryRun && !log.readOnly
  )
  const damaged = rangesOf(found.damaged)
  const dropped = damaged.reduce((sum, { start, end }) => sum + end - start, 0)
  return {
    corrupt: dropped > 0 || damagedNodes > 0 || badSignature,
    damaged,
    unprovable: rangesOf(found.unprovable),
    badSignature,
    treeNodes: nodes,
    blocks,
    bits: blocks,
    droppedTreeNodes: damagedNodes,
    droppedBlocks: dropped,
    droppedBits: dropped
  }
}

function rangesOf(runs: Runs): BlockRange[] {
  const ranges: BlockRange[] = []
  forEachRun(runs, (start, end) => ranges.push({ start, end }))
  return ranges
}
