/** Reads what a log holds, as it is now or as a snapshot or a branch shows it. */

import type { Found, NativeLog, Overlay, Soon, TreeNode } from './addon.js'
import { coded, fromAddon } from './errors.js'
import type { Gate } from './gate.js'
import type { Layer } from './layer.js'
import { hasTime, nextTurn } from './pace.js'

/** A larger block is read by a worker, straight into a buffer of its own. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024)

export class Reader {
  constructor(private readonly gate: Gate<NativeLog>) {}

  /** A block that is small and cached. That costs this thread less than asking a worker would. */
  now(index: number, overlay?: Overlay): Buffer | null {
    try {
      const size = this.gate.native.readNow(index, scratch, overlay)
      if (size < 0) return null
      const block = Buffer.allocUnsafe(size)
      scratch.copy(block, 0, 0, size)
      return block
    } catch (error) {
      throw fromAddon(error, this.gate.discoveryKey)
    }
  }

  async one(index: number, layer: Layer | null): Promise<Buffer | null> {
    return (await this.run(index, index + 1, 0, layer))[0] ?? null
  }

  /** The held blocks from `start` on, up to `end` or about `maxBytes`. */
  async run(start: number, end: number, maxBytes: number, layer: Layer | null): Promise<Buffer[]> {
    const slabs = await this.#through(layer, (native, length, overlay) =>
      native.read([start, end, maxBytes], length, overlay)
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
  seek(bytes: number, padding: number, layer: Layer | null): Promise<Found | null> {
    return this.#through(layer, (native, length, overlay) =>
      native.seek([bytes, padding], length, overlay)
    )
  }

  /** Null if the roots of that length are not stored. */
  treeHash(length: number, layer: Layer | null): Promise<Buffer | null> {
    return this.#through(layer, (native, _, overlay) => native.treeHash(length, overlay))
  }

  /** With null for those that are not stored. */
  nodes(indexes: number[], layer: Layer | null): Promise<(TreeNode | null)[]> {
    return this.#through(layer, (native, length, overlay) => native.nodes(indexes, length, overlay))
  }

  /** Reads again if a truncation began meanwhile, since the read may have come after it. */
  async #through<T>(
    layer: Layer | null,
    read: (native: NativeLog, length: number, overlay?: Overlay) => Soon<T>
  ): Promise<T> {
    for (;;) {
      if (layer?.isReleased)
        throw coded('SESSION_CLOSED', 'Cannot get on a closed session', this.gate.discoveryKey)
      const cuts = layer?.cuts
      const result = await this.gate.call((native) =>
        read(native, layer?.length ?? Infinity, layer?.overlay)
      )
      if (!hasTime()) await nextTurn()
      if (layer?.cuts === cuts) return result
    }
  }
}
