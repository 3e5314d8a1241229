/** Merges the appends that queue up behind one another into one batch, with one signature. */

import type { Credentials, Size } from './addon.js'
import type { WriteQueue } from './write-queue.js'

/** A batch takes no more appends once it is this large. */
const MERGE_BYTES = 4 << 20
const MERGE_BLOCKS = 1 << 15
/** A smaller block is cheaper to copy than to pass to the addon alone. */
const PACKED_BLOCK = 4096

const scratch = Buffer.allocUnsafeSlow(1 << 20)

/** The feed's size after an append. */
export interface AppendResult {
  /** The number of blocks. */
  length: number
  /** The bytes in all blocks, with any padding. */
  byteLength: number
}

export interface Append {
  blocks: Uint8Array[]
  byteLength: number
  credentials: Credentials
  /** Append nothing if the feed would grow longer than this. */
  maxLength: number
  /** Changes the blocks in place, once their position is known. */
  seal: ((start: number, fork: number) => void | Promise<void>) | null
  /** Runs once the blocks are stored, and before anyone is told. */
  stored: (() => unknown) | null
}

/** What the appender needs of the log. */
export interface AppendTarget extends Size {
  write(chunks: Uint8Array[], sizes: Uint32Array, bytes: number, by: Credentials): unknown
  announceAppends(previousLength: number, count: number): void
}

interface Waiting {
  append: Append
  resolve(result: AppendResult): void
  reject(error: unknown): void
}

interface Batch {
  task: () => Promise<void>
  members: Waiting[]
  bytes: number
  blocks: number
}

export class Appender {
  #batch: Batch | null = null

  constructor(
    private readonly log: AppendTarget,
    private readonly queue: WriteQueue
  ) {}

  add(append: Append): Promise<AppendResult> {
    return new Promise((resolve, reject) => {
      const batch = this.#joinable(append) ?? this.#start()
      batch.members.push({ append, resolve, reject })
      batch.bytes += append.byteLength
      batch.blocks += append.blocks.length
    })
  }

  #joinable({ credentials, stored }: Append): Batch | null {
    const batch = this.#batch
    if (batch === null || this.queue.last !== batch.task) return null
    const first = batch.members[0].append
    const isAlone = credentials.signature || first.credentials.signature || stored || first.stored
    const hasRoom = batch.bytes < MERGE_BYTES && batch.blocks < MERGE_BLOCKS
    return hasRoom && !isAlone && credentials.secretKey === first.credentials.secretKey
      ? batch
      : null
  }

  #start(): Batch {
    const batch: Batch = { task: () => this.#write(batch), members: [], bytes: 0, blocks: 0 }
    this.queue.add(batch.task)
    return (this.#batch = batch)
  }

  async #write(batch: Batch): Promise<void> {
    if (this.#batch === batch) this.#batch = null
    const { log } = this
    const previousLength = log.length
    let { length, byteLength } = log
    const accepted: Uint8Array[][] = []
    const results: AppendResult[] = []
    for (const { append, reject } of batch.members) {
      try {
        if (append.blocks.length > 0 && length + append.blocks.length <= append.maxLength) {
          if (append.seal !== null) await append.seal(length, log.fork)
          accepted.push(append.blocks)
          length += append.blocks.length
          for (const block of append.blocks) byteLength += block.length
        }
      } catch (error) {
        reject(error)
      }
      results.push({ length, byteLength })
    }

    try {
      if (accepted.length > 0) {
        const { credentials, stored } = batch.members[0].append
        const { chunks, sizes } = pack(accepted.length === 1 ? accepted[0] : accepted.flat())
        const writing = log.write(chunks, sizes, byteLength - log.byteLength, credentials)
        if (writing instanceof Promise) await writing
        try {
          if (stored !== null) await stored()
        } finally {
          log.announceAppends(previousLength, accepted.length)
        }
      }
      batch.members.forEach(({ resolve }, position) => resolve(results[position]))
    } catch (error) {
      for (const { reject } of batch.members) reject(error)
    }
  }
}

/** Lays blocks out for one call. The chunks are good only until the next. */
function pack(blocks: Uint8Array[]): { chunks: Uint8Array[]; sizes: Uint32Array } {
  const sizes = new Uint32Array(blocks.length)
  let packedBytes = 0
  for (let i = 0; i < blocks.length; i++) {
    // V8 inlines `length`, and makes a call for `byteLength`.
    sizes[i] = blocks[i].length
    if (sizes[i] < PACKED_BLOCK) packedBytes += sizes[i]
  }
  if (blocks.length === 1) return { chunks: blocks, sizes }

  const space = packedBytes <= scratch.length ? scratch : Buffer.allocUnsafeSlow(packedBytes)
  const chunks: Uint8Array[] = []
  let start = 0
  let end = 0
  for (let i = 0; i < blocks.length; i++) {
    if (sizes[i] >= PACKED_BLOCK) {
      if (end > start) chunks.push(space.subarray(start, end))
      chunks.push(blocks[i])
      start = end
    } else if (sizes[i] > 0) {
      space.set(blocks[i], end)
      end += sizes[i]
    }
  }
  chunks.push(space.subarray(start, end))
  return { chunks, sizes }
}
