/** Drops a text's byte-order mark, and converts UTF-16 and UTF-32 to UTF-8, a chunk at a time. */

import { detectEncoding, startsWith, type Encoding } from './encodings.js'

const NOTHING: Buffer = Buffer.alloc(0)

export class TextConverter {
  /** Set once the input has broken its encoding. All that came before has been given out. */
  isBroken = false
  encoding: Encoding | null = null
  /** Too little to tell the encoding by, or the start of a character. */
  #held = NOTHING

  convert(chunk: Buffer): Buffer {
    return this.#convert(chunk, false)
  }

  end(): Buffer {
    const rest = this.#convert(NOTHING, true)
    if (this.#held.length > 0) this.isBroken = true
    return rest
  }

  #convert(chunk: Buffer, isLast: boolean): Buffer {
    let bytes = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk])
    this.#held = NOTHING
    if (this.encoding === null) {
      this.encoding = detectEncoding(bytes, isLast)
      if (this.encoding === null) {
        this.#held = bytes
        return NOTHING
      }
      if (startsWith(bytes, this.encoding.mark)) bytes = bytes.subarray(this.encoding.mark.length)
    }
    return this.encoding.width === 1 ? bytes : this.#toUtf8(bytes, this.encoding)
  }

  /** `TextDecoder` has no UTF-32, and does not say where it met a fault. */
  #toUtf8(bytes: Buffer, { width, unitAt }: Encoding): Buffer {
    const out = Buffer.allocUnsafe(Math.ceil(1.5 * bytes.length))
    let length = 0
    let at = 0
    for (; at + width <= bytes.length; at += width) {
      let point = unitAt(bytes, at)
      if (width === 2 && point >> 10 === 0xd800 >> 10) {
        if (at + 4 > bytes.length) break
        const low = unitAt(bytes, (at += 2)) - 0xdc00
        if (low >> 10 === 0) point = 0x10000 + ((point - 0xd800) << 10) + low
      }
      if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) {
        this.isBroken = true
        break
      }
      length = writeUtf8(point, out, length)
    }
    this.#held = bytes.subarray(at)
    return out.subarray(0, length)
  }
}

/** Returns the offset after the character. */
function writeUtf8(point: number, out: Buffer, at: number): number {
  const trailing = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3
  out[at++] = trailing === 0 ? point : (0xff80 >> trailing) | (point >> (6 * trailing))
  for (let i = trailing - 1; i >= 0; i--) out[at++] = 0x80 | ((point >> (6 * i)) & 0x3f)
  return at
}
