/** Reads what a log holds, as it is now or as a snapshot shows it. */

import type { Found, NativeLog, Overlay, Soon } from './addon.js'
import { fromAddon } from './errors.js'
import type { Gate } from './gate.js'
import { hasTime, nextTurn } from './pace.js'
import { NO_OVERLAYS, type Snapshot } from './snapshot.js'

/** A larger block is read by a worker, straight into a buffer of its own. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024)

export class Reader {
  constructor(private readonly gate: Gate<NativeLog>) {}

  /** A block that is small and cached. That costs this thread less than asking a worker would. */
  now(index: number): Buffer | null {
    try {
      const size = this.gate.native.readNow(index, scratch)
      if (size < 0) return null
      const block = Buffer.allocUnsafe(size)
      scratch.copy(block, 0, 0, size)
      return block
    } catch (error) {
      throw fromAddon(error, this.gate.discoveryKey)
    }
  }

  async one(index: number, snapshot: Snapshot | null): Promise<Buffer | null> {
    return (await this.run(index, index + 1, 0, snapshot))[0] ?? null
  }

  /** The held blocks from `start` on, up to `end` or about `maxBytes`. */
  async run(
    start: number,
    end: number,
    maxBytes: number,
    snapshot: Snapshot | null
  ): Promise<Buffer[]> {
    const slabs = await this.#through(snapshot, (native, length, overlays) =>
      native.read([start, end, maxBytes], length, overlays)
    )
    const blocks: Buffer[] = []
    for (const { bytes, sizes } of slabs) {
      if (sizes === undefined) {
        blocks.push(bytes)
        continue
      }
      const { buffer } = bytes
      let offset = bytes.byteOffset
      for (const size of sizes) {
        blocks.push(Buffer.from(buffer, offset, size))
        offset += size
      }
    }
    return blocks
  }

  /** Null if the byte lies after the end. */
  seek(bytes: number, padding: number, snapshot: Snapshot | null): Promise<Found | null> {
    return this.#through(snapshot, (native, length, overlays) =>
      native.seek([bytes, padding], length, overlays)
    )
  }

  /** Null if the roots of that length are not stored. */
  treeHash(length: number, snapshot: Snapshot | null): Promise<Buffer | null> {
    return this.#through(snapshot, (native, _, overlays) => native.treeHash(length, overlays))
  }

  /** Reads again if a truncation began meanwhile, since the read may have come after it. */
  async #through<T>(
    snapshot: Snapshot | null,
    read: (native: NativeLog, length: number, overlays: Overlay[]) => Soon<T>
  ): Promise<T> {
    for (;;) {
      const overlays = snapshot?.overlays ?? NO_OVERLAYS
      const result = await this.gate.call((native) =>
        read(native, snapshot?.length ?? Infinity, overlays)
      )
      if (!hasTime()) await nextTurn()
      if (snapshot === null || snapshot.overlays === overlays) return result
    }
  }
}
