/** Brings writes to disk in the background, and lets everyone who waits for that share a sync. */

import { ignore } from './errors.js'

/** The longest that a write waits for its sync to begin. */
const DELAY_MS = 1000
/** During a bulk write, the disk is kept busy instead of being left a backlog for `close()`. */
const EAGER_BYTES = 4 << 20

export class Syncer {
  #unsynced = 0
  #timer: NodeJS.Timeout | null = null
  #running: Promise<void> | null = null
  #next: Promise<void> | null = null

  constructor(
    private readonly sync: () => Promise<void>,
    private readonly onError: (error: Error) => void
  ) {}

  /** Notes a write of about `bytes`. */
  wrote(bytes: number): void {
    this.#unsynced += bytes
    if (this.#unsynced >= EAGER_BYTES) this.#flushInBackground()
    else this.#timer ??= setTimeout(() => this.#flushInBackground(), DELAY_MS).unref()
  }

  /** Begins the sync that is due, since someone is about to wait for it. */
  hasten(): void {
    if (this.#timer !== null) this.#flushInBackground()
  }

  /** Resolves after a sync that began after this call. */
  flush(): Promise<void> {
    if (this.#running !== null) {
      return (this.#next ??= this.#running.catch(ignore).then(() => {
        this.#next = null
        return this.#running ?? this.flush()
      }))
    }
    this.stop()
    return (this.#running = this.sync().finally(() => (this.#running = null)))
  }

  stop(): void {
    if (this.#timer !== null) clearTimeout(this.#timer)
    this.#timer = null
    this.#unsynced = 0
  }

  #flushInBackground(): void {
    if (this.#next === null) this.flush().catch(this.onError)
  }
}
