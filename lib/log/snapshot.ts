/** A state of a feed that later appends and truncations do not change. */

import type { Overlay, Size } from './addon.js'
import { createBitfield, type Bitfield } from './bitfield.js'

export class Snapshot implements Size {
  readonly length: number
  readonly byteLength: number
  readonly fork: number
  /** How many of its blocks the feed still has. Only those can be fetched from peers. */
  shared: number
  /** What truncations took from it, oldest first. Replaced, never changed, so a read can tell. */
  overlays: Overlay[]
  /** The blocks that arrived after it was taken. As with stock, they go with a truncation. */
  #borrowed: Bitfield | null = null

  constructor(from: Size | Snapshot) {
    this.length = from.length
    this.byteLength = from.byteLength
    this.fork = from.fork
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
