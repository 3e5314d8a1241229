/** A state of a feed that later appends and truncations do not change. */

import type { Overlay, Size } from './addon.js'
import { createBitfield, type Bitfield, type Runs } from './bitfield.js'

/** The most that one truncation, or one clear, keeps in memory for open snapshots. */
export const MAX_KEPT_BYTES = 256 << 20

export class Snapshot implements Size {
  readonly length: number
  readonly byteLength: number
  readonly fork: number
  /** How many of its blocks the feed still has. Only those can be fetched from peers. */
  shared: number
  /** What truncations took from it, oldest first. Replaced, never changed, so a read can tell. */
  overlays: Overlay[]
  /** Its blocks that have been cleared from the feed. */
  cleared: Map<number, Buffer> | null
  /** The blocks that arrived after it was taken. As with stock, they go with a truncation. */
  #borrowed: Bitfield | null = null

  constructor(from: Size | Snapshot) {
    this.length = from.length
    this.byteLength = from.byteLength
    this.fork = from.fork
    this.cleared = from instanceof Snapshot && from.cleared ? new Map(from.cleared) : null
    this.shared = from instanceof Snapshot ? from.shared : from.length
    this.overlays = from instanceof Snapshot ? from.overlays : NO_OVERLAYS
  }

  onArrival(start: number, end: number): void {
    if (start < this.shared) (this.#borrowed ??= createBitfield()).insert(start, end)
  }

  /** Whether it is known, without reading, that a block is out of reach. */
  hasLost(index: number): boolean {
    return index >= this.length || (index >= this.shared && !!this.#borrowed?.get(index))
  }

  /** How many blocks between `start` and `end` the overlays hold. */
  countKept(start: number, end: number): number {
    if (end <= this.shared) return 0
    // Each overlay reaches further back than the one before, which answers for what both have.
    let limit = Math.min(end, this.length)
    let count = 0
    for (const overlay of this.overlays) {
      count += overlay.held().count(start, limit)
      limit = Math.min(limit, overlay.shared())
    }
    return count
  }
}

export const NO_OVERLAYS: Overlay[] = []

interface Source {
  run(start: number, end: number, maxBytes: number, snapshot: null): Promise<Buffer[]>
}

/** Copies into `snapshots` the blocks of theirs that are about to be cleared. */
export async function keepCleared(
  source: Source,
  snapshots: Snapshot[],
  runs: Runs
): Promise<void> {
  const limit = snapshots.reduce((most, { shared }) => Math.max(most, shared), 0)
  let room = MAX_KEPT_BYTES
  for (let i = 0; i < runs.length; i += 2) {
    const end = Math.min(runs[i + 1], limit)
    for (let index = runs[i]; index < end && room > 0;) {
      const blocks = await source.run(index, end, 1 << 20, null)
      if (blocks.length === 0) break
      for (const block of blocks) {
        for (const snapshot of snapshots) {
          if (index < snapshot.shared) (snapshot.cleared ??= new Map()).set(index, block)
        }
        // The object costs something too.
        room -= block.length + 128
        index++
      }
    }
  }
}
