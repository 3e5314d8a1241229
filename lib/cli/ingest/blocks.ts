/** Cuts a stream of bytes into blocks of one size. */

/** Turns chunks into blocks. It gives them lazily, since one chunk may hold a million. */
export interface Splitter {
  push(chunk: Buffer): Iterable<Uint8Array>
  end(): Iterable<Uint8Array>
}

export class BlockSplitter implements Splitter {
  #partial: Buffer | null = null
  #filled = 0

  constructor(private readonly size: number) {}

  *push(chunk: Buffer): Generator<Uint8Array> {
    const { size } = this
    const { buffer, byteOffset, length } = chunk
    let at = 0
    if (this.#partial !== null) {
      at = chunk.copy(this.#partial, this.#filled)
      this.#filled += at
      if (this.#filled < size) return
      yield* this.end()
    }
    for (; at + size <= length; at += size) yield new Uint8Array(buffer, byteOffset + at, size)
    if (at === length) return
    this.#partial = Buffer.allocUnsafe(size)
    this.#filled = chunk.copy(this.#partial, 0, at)
  }

  *end(): Generator<Uint8Array> {
    if (this.#partial !== null) yield this.#partial.subarray(0, this.#filled)
    this.#partial = null
  }
}
