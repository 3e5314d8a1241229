/** Gathers the frames of one tick into one encrypted chunk, and knows when the reader has had enough. */

import type { Cipher } from './cipher.js'

/** Beyond this, senders are asked to wait for the chunk to be taken. */
const FULL_BATCH_BYTES = 256 * 1024

export class Outbox {
  cipher: Cipher | null = null
  drained = true
  /** All that was ever added. */
  total = 0
  #parts: Buffer[] = []
  #bytes = 0

  /** `push` returns whether the reader takes more. */
  constructor(private readonly push: (chunk: Buffer) => boolean) {}

  /** `part` is read at the end of the tick, and never written to. */
  add(part: Buffer): void {
    if (this.#parts.push(part) === 1) process.nextTick(() => this.flush())
    this.#bytes += part.length
    this.total += part.length
    if (this.#bytes >= FULL_BATCH_BYTES) this.drained = false
  }

  flush(): void {
    if (this.#parts.length === 0) return
    const chunk = Buffer.concat(this.#parts, this.#bytes)
    this.#parts = []
    this.#bytes = 0
    this.cipher?.apply(chunk, chunk)
    if (!this.push(chunk)) this.drained = false
  }

  /** The reader asks for more. Returns whether that ends a wait. It asks again after each push. */
  demand(): boolean {
    if (this.drained || this.#bytes >= FULL_BATCH_BYTES) return false
    return (this.drained = true)
  }
}
