/** Sets of block indexes. They are the engine's, so that there is one implementation. */

import { addon, type Bitfield, type Runs } from './addon.js'

export type { Bitfield, Runs }

export function createBitfield(): Bitfield {
  return new addon.Bitfield()
}

export function forEachRun(runs: Runs, visit: (start: number, end: number) => void): void {
  for (let i = 0; i < runs.length; i += 2) visit(runs[i], runs[i + 1])
}

/** The runs between `start` and `end` that are not in `set`. */
export function gaps(set: Bitfield, start: number, end: number): Runs {
  const edges = [start, ...set.runs(start, end), end]
  const result: Runs = []
  forEachRun(edges, (from, to) => {
    if (from < to) result.push(from, to)
  })
  return result
}
