/** A state of a feed that later appends and truncations do not change. */

import type { Size } from './addon.js'
import { createBitfield, type Bitfield, type Runs } from './bitfield.js'
import { Layer } from './layer.js'

/** The most that one clear keeps in memory for open snapshots. */
const MAX_KEPT_BYTES = 256 << 20

export class Snapshot extends Layer {
  /** Its blocks that have been cleared from the feed. */
  cleared: Map<number, Buffer> | null
  /** The blocks that arrived after it was taken. As with stock, they go with a truncation. */
  #borrowed: Bitfield | null = null

  constructor(from: Size | Layer) {
    super(from)
    this.cleared = from instanceof Snapshot && from.cleared ? new Map(from.cleared) : null
  }

  override onArrival(start: number, end: number): void {
    if (start < this.shared) (this.#borrowed ??= createBitfield()).insert(start, end)
  }

  /** Whether it is known, without reading, that a block is out of reach. */
  hasLost(index: number): boolean {
    return index >= this.length || (index >= this.shared && !!this.#borrowed?.get(index))
  }
}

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
