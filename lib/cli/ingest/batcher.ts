/** Gathers blocks into large appends, and lets the next fill while the last is being stored. */

import type { Feed } from '../../feed/feed.js'

const BATCH_BYTES = 4 << 20
/** A tiny block costs more memory than its bytes, so their number is limited too. */
const BATCH_BLOCKS = 1 << 14
/** How long a block of a slow input waits for company. */
const LINGER_MS = 20

export class Batcher {
  readonly #failure = new AbortController()
  #blocks: Uint8Array[] = []
  #bytes = 0
  /** The one append in flight. It never rejects. */
  #appending: Promise<void> | null = null
  #timer: NodeJS.Timeout | undefined

  constructor(private readonly feed: Feed) {}

  /** Aborts when an append fails. Nothing is appended after that, since it would leave a gap. */
  get failed(): AbortSignal {
    return this.#failure.signal
  }

  /** Resolves once there is room for more. */
  async add(blocks: Iterable<Uint8Array>, stop: AbortSignal): Promise<void> {
    for (const block of blocks) {
      this.#bytes += block.length
      if (this.#blocks.push(block) < BATCH_BLOCKS && this.#bytes < BATCH_BYTES) continue
      await this.#send()
      stop.throwIfAborted()
    }
    if (this.#blocks.length > 0) this.#timer ??= setTimeout(() => void this.#send(), LINGER_MS)
  }

  /** Resolves once every block is stored. */
  async finish(): Promise<void> {
    await this.#send()
    await this.#appending
    this.failed.throwIfAborted()
  }

  async #send(): Promise<void> {
    while (this.#appending !== null) await this.#appending
    clearTimeout(this.#timer)
    this.#timer = undefined
    if (this.#blocks.length === 0 || this.failed.aborted) return
    this.#appending = this.#append(this.#blocks)
    this.#blocks = []
    this.#bytes = 0
  }

  async #append(blocks: Uint8Array[]): Promise<void> {
    await this.feed.append(blocks).catch((error: unknown) => this.#failure.abort(error))
    this.#appending = null
  }
}
