/** Cuts a text into one block a line, without the line endings. */

import { isUtf8 } from 'node:buffer'
import { MAX_BLOCK_SIZE } from '../../feed/write.js'
import { CommandError } from '../errors.js'
import type { Splitter } from './blocks.js'
import { CR, LF } from '../../system/text/encodings.js'
import { TextConverter } from '../../system/text/converter.js'

const EMPTY = new Uint8Array(0)

export class LineSplitter implements Splitter {
  /** The first line that is not UTF-8. Its code page cannot be known, so its bytes are kept. */
  foreignLine: number | null = null
  readonly #text = new TextConverter()
  /** What earlier chunks held of the present line. */
  #parts: Buffer[] = []
  #partsLength = 0
  #line = 1
  /** A CR ends its line at once, for the sake of live input, so an LF may be left over. */
  #endedInCr = false

  constructor(private readonly name: string) {}

  push(chunk: Buffer): Generator<Uint8Array> {
    return this.#split(this.#text.convert(chunk))
  }

  *end(): Generator<Uint8Array> {
    yield* this.#split(this.#text.end())
    if (this.#partsLength > 0) yield this.#join()
  }

  *#split(bytes: Buffer): Generator<Uint8Array> {
    const { buffer, byteOffset, length } = bytes
    const find = (byte: number, from: number): number => {
      const at = bytes.indexOf(byte, from)
      return at === -1 ? length : at
    }
    let start = this.#endedInCr && bytes[0] === LF ? 1 : 0
    if (length > 0) this.#endedInCr = bytes[length - 1] === CR
    // Each position is kept until it is passed, or a text without one would be searched each line.
    let lf = -1
    let cr = -1
    const isSuspect = this.foreignLine === null && !isUtf8(bytes)
    while (start < length) {
      if (lf < start) lf = bytes[start] === LF ? start : find(LF, start)
      if (cr < start) cr = find(CR, start)
      const end = Math.min(lf, cr)
      if (this.#partsLength + end - start > MAX_BLOCK_SIZE) {
        const remedy = 'which is the most that a block holds. Leave out --lines to store such input'
        throw this.#error('BLOCK_TOO_LARGE', `is longer than 15 MiB, ${remedy}`)
      }
      if (end === length || this.#partsLength > 0) {
        this.#parts.push(bytes.subarray(start, end))
        this.#partsLength += end - start
        if (end === length) break
        yield this.#join()
      } else {
        if (isSuspect) this.#inspect(bytes.subarray(start, end))
        yield end === start ? EMPTY : new Uint8Array(buffer, byteOffset + start, end - start)
      }
      this.#line++
      start = end === cr && lf === end + 1 ? end + 2 : end + 1
    }
    if (this.#text.isBroken) {
      const remedy = 'Repair it, or leave out --lines to store the bytes as they are'
      throw this.#error('DECODING_ERROR', `is not valid ${this.#text.encoding!.name}. ${remedy}`)
    }
  }

  #join(): Buffer {
    const line = Buffer.concat(this.#parts, this.#partsLength)
    this.#parts = []
    this.#partsLength = 0
    this.#inspect(line)
    return line
  }

  #inspect(line: Buffer): void {
    if (this.foreignLine === null && !isUtf8(line)) this.foreignLine = this.#line
  }

  #error(code: string, fault: string): CommandError {
    return new CommandError(code, `Line ${this.#line} of ${this.name} ${fault}`)
  }
}
