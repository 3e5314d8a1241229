/** The layers that are open on one feed, which it keeps whole through truncations. */
import type { NativeLog, Soon } from './addon.js'
import type { Gate } from './gate.js'
import type { Layer } from './layer.js'

export class Layers {
  /** While it is set, a new layer could not keep the feed's state. */
  isRewinding = false
  readonly #all = new Set<Layer>()

  constructor(private readonly gate: Gate<NativeLog>) {}

  [Symbol.iterator](): Iterator<Layer> {
    return this.#all.values()
  }

  add<L extends Layer>(layer: L): L {
    this.#all.add(layer)
    return layer
  }

  release(layer: Layer): void {
    this.#all.delete(layer)
    layer.replace(undefined)
    layer.isReleased = true
  }

  onArrival(start: number, end: number): void {
    for (const layer of this.#all) layer.onArrival(start, end)
  }

  /** Runs `rewind`, which cuts the feed to `ancestors` blocks, once the layers have what it takes. */
  async protect<T>(ancestors: number, rewind: () => Soon<T>): Promise<T> {
    const affected = (): Layer[] => [...this.#all].filter(({ shared }) => ancestors < shared)
    this.isRewinding = true
    try {
      if (affected().length === 0) return await rewind()
      const kept = await this.gate.call((native) => native.keep(ancestors))
      const before = this.gate.native.rootHash()
      const survivors = affected().map((layer) => layer.survive(kept, ancestors))
      kept.release()
      let wasCut = true
      try {
        return await rewind()
      } catch (error) {
        wasCut = !this.gate.native.rootHash().equals(before)
        throw error
      } finally {
        for (const conclude of survivors) conclude(wasCut)
      }
    } finally {
      this.isRewinding = false
    }
  }
}
