/** What snapshots, branches and atoms have in common: a state that shares its start with the feed. */

import type { Overlay, Size } from './addon.js'

export class Layer implements Size {
  length: number
  byteLength: number
  fork: number
  /** How many of its blocks the feed has too. Only those can be fetched from peers. */
  shared: number
  /** All that it has after those. A snapshot needs none until the feed is truncated. */
  overlay: Overlay | undefined
  /** Counts the feed's truncations under it, so that a read can tell that it came too late. */
  cuts = 0
  /** It has let go of its overlay, and so shows nothing any more. */
  isReleased = false

  constructor(from: Size | Layer) {
    this.length = from.length
    this.byteLength = from.byteLength
    this.fork = from.fork
    this.shared = from instanceof Layer ? from.shared : from.length
    this.overlay = from instanceof Layer ? from.overlay?.sharing(0) : undefined
  }

  /** How many blocks between `start` and `end` it holds itself. */
  countOwn(start: number, end: number): number {
    return end > this.shared ? (this.overlay?.count(start, Math.min(end, this.length)) ?? 0) : 0
  }

  /**
   * Takes over what the feed is about to lose after block `ancestors`. The result is to be told
   * whether the feed did. Until then, the overlay that it had stays usable.
   */
  survive(kept: Overlay, ancestors: number): (wasCut: boolean) => void {
    const { overlay, shared } = this
    this.overlay = overlay?.over(kept) ?? kept.sharing(0)
    this.shared = ancestors
    this.cuts++
    return (wasCut) => {
      if (wasCut || this.isReleased) return overlay?.release()
      this.replace(overlay)
      this.shared = shared
    }
  }

  /** Told of blocks that the feed has gained. */
  onArrival(_start: number, _end: number): void {}

  replace(overlay: Overlay | undefined): void {
    this.overlay?.release()
    this.overlay = overlay
  }
}
