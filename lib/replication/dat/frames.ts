/**
 * Cuts bytes into frames: a varint length, then that many bytes. A length of zero is a keep-alive.
 * After the handshake, a frame begins with the varint `channel << 4 | type`.
 */

import { coded } from '../../log/errors.js'

/** A block of 8 MiB, with room for its proof. */
export const MAX_FRAME_BYTES = 8 * 1024 * 1024 + 32 * 1024
/** Keeps a varint below 2^49, where arithmetic is exact. */
const MAX_VARINT_BYTES = 7
/** A frame's buffer is at most this much larger than what has come of it, beyond a first allowance. */
const GROWTH = 8
const FIRST_BYTES = 128 * 1024
const EMPTY = Buffer.alloc(0)

export function varint(value: number): number[] {
  const bytes = []
  for (; value > 127; value = Math.floor(value / 128)) bytes.push(128 + (value % 128))
  bytes.push(value)
  return bytes
}

/** The varint that `bytes` begins with, and all that follows it. */
export function splitVarint(bytes: Buffer, what: string): [number, Buffer] {
  let value = 0
  for (let i = 0; i < Math.min(bytes.length, MAX_VARINT_BYTES); i++) {
    value += (bytes[i] & 127) * 128 ** i
    if (bytes[i] < 128) return [value, bytes.subarray(i + 1)]
  }
  throw coded('DECODING_ERROR', `The peer sent a frame without a valid ${what}`)
}

/** What goes before a message of `size` bytes. */
export function frameHead(channel: number, type: number, size: number): Buffer {
  const header = varint(channel * 16 + type)
  return Buffer.from(varint(header.length + size).concat(header))
}

/** The body of an extension's frame. It is a copy, so the caller may reuse `message`. */
export function extensionBody(id: number, message: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(varint(id)), message])
}

/** A frame within one chunk is a view of it. Any other is copied into a buffer that grows as it comes. */
export class FrameReader {
  #chunk: Buffer = EMPTY
  #at = 0
  #length = 0
  #lengthBytes = 0
  #partial: Buffer | null = null
  #frameBytes = 0
  #filled = 0

  constructor(private readonly maxBytes: number) {}

  /** Only once `next` has returned null. */
  add(chunk: Buffer): void {
    this.#chunk = chunk
    this.#at = 0
  }

  /** Hands over the bytes after the last frame. */
  takeRest(): Buffer {
    const rest = this.#chunk.subarray(this.#at)
    this.add(EMPTY)
    return rest
  }

  /** The next frame, or null if that needs more bytes. */
  next(): Buffer | null {
    while (this.#at < this.#chunk.length) {
      if (this.#partial) {
        const frame = (this.#partial = this.#withRoom(this.#partial))
        const copied = this.#chunk.copy(frame, this.#filled, this.#at)
        this.#at += copied
        this.#filled += copied
        if (this.#filled < this.#frameBytes) break
        this.#partial = null
        return frame
      }
      const length = this.#readLengthByte()
      if (length === 0) continue
      if (this.#at + length <= this.#chunk.length) {
        return this.#chunk.subarray(this.#at, (this.#at += length))
      }
      this.#partial = EMPTY
      this.#frameBytes = length
      this.#filled = 0
    }
    this.add(EMPTY)
    return null
  }

  /** `partial`, or a larger copy of it that has room for the rest of the chunk. */
  #withRoom(partial: Buffer): Buffer {
    const needed = Math.min(this.#frameBytes, this.#filled + this.#chunk.length - this.#at)
    if (needed <= partial.length) return partial
    const larger = Buffer.allocUnsafe(
      Math.min(this.#frameBytes, Math.max(FIRST_BYTES, GROWTH * needed))
    )
    partial.copy(larger, 0, 0, this.#filled)
    return larger
  }

  /** Zero until a length is complete. */
  #readLengthByte(): number {
    const byte = this.#chunk[this.#at++]
    const length = this.#length + (byte & 127) * 128 ** this.#lengthBytes++
    if (length > this.maxBytes || this.#lengthBytes > MAX_VARINT_BYTES) {
      throw coded('DECODING_ERROR', `The peer sent a frame of more than ${this.maxBytes} bytes`)
    }
    if (byte > 127) {
      this.#length = length
      return 0
    }
    this.#length = this.#lengthBytes = 0
    return length
  }
}
