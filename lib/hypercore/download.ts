/** A download with the members that Hyperdrive and mirror-drive reach for. */

import { Download, type DownloadOptions } from '../feed/download.js'
import type { Session } from '../feed/session.js'

/** A download, as Hypercore gives it. */
export class HypercoreDownload extends Download {
  /** @internal The options that it was started with. */
  readonly range: DownloadOptions

  /** @internal */
  constructor(session: Session, options?: DownloadOptions | null) {
    super(session, options)
    this.range = options ?? {}
  }

  /** @internal `context` holds the range that is still missing, until the download ends. */
  get request(): { context: { start: number; end: number } | null } | null {
    const { wish } = this
    if (wish === null) return null
    if (wish.goal.isSettled) return { context: null }
    if (wish.runs.length === 2)
      return { context: { start: wish.start, end: wish.end === Infinity ? -1 : wish.end } }
    // For a list of blocks, only the distance between the two has a meaning.
    const remaining = wish.runs.map((edge, i) => Math.max(edge, wish.start) * (i % 2 ? 1 : -1))
    return { context: { start: 0, end: remaining.reduce((sum, edge) => sum + edge) } }
  }

  /** @internal */
  ready(): Promise<void> {
    return this.started
  }

  /** The same as `done()`. */
  downloaded(): Promise<boolean> {
    return this.done()
  }
}
