// Content-defined chunking: the bytes themselves say where a chunk ends, so an insertion changes
// only the chunks around it. mirror-drive has a chunker too, but its chunks are about a megabyte.

import { createHash } from 'node:crypto'

const MIN_BYTES = 16 << 10
const MAX_BYTES = 256 << 10
/** A chunk ends where this many bits of the hash are zero: about 32 KiB past the minimum. */
const BITS = 15
/** An arbitrary, fixed number for each value of a byte. */
const GEAR = Int32Array.from({ length: 256 }, (_, byte) =>
  createHash('sha256').update(Uint8Array.of(byte)).digest().readInt32LE()
)

/** @param {AsyncIterable<Buffer>} source */
export async function* chunks(source) {
  let rest = Buffer.alloc(0)
  for await (const bytes of source) {
    rest = Buffer.concat([rest, bytes])
    while (rest.length >= MAX_BYTES) yield cut()
  }
  while (rest.length > 0) yield cut()

  function cut() {
    const chunk = rest.subarray(0, endOfChunk(rest))
    rest = rest.subarray(chunk.length)
    return chunk
  }
}

/** @param {Buffer} bytes */
function endOfChunk(bytes) {
  const limit = Math.min(bytes.length, MAX_BYTES)
  let hash = 0
  for (let end = MIN_BYTES; end < limit; end++) {
    // Each step shifts the oldest byte out, so the hash is of the last 32 alone.
    hash = ((hash << 1) + GEAR[bytes[end]]) | 0
    if (hash >>> (32 - BITS) === 0) return end + 1
  }
  return limit
}
