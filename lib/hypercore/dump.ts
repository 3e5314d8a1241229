/** A feed's stored state as plain values, in the shape that `hypercore-storage` exports for debugging. */

import type { Core } from '../feed/core.js'
import type { TreeNode } from '../log/addon.js'
import type { Layer } from '../log/layer.js'
import type { Log } from '../log/log.js'
import { State } from './state.js'

const PAGE_BYTES = 4096
const PAGE_BITS = 8 * PAGE_BYTES

interface Contents {
  blocks: { index: number; value: Buffer }[]
  tree: TreeNode[]
  bitfield: { index: number; page: Buffer }[]
}

export interface Dump {
  head: object | null
  auth: object
  /** The names of the branches. */
  sessions: string[]
  /** The feed's, and then each branch's. */
  data: Contents[]
}

export async function dump(core: Core, withBranches: boolean): Promise<Dump> {
  const { log, branches } = core
  const sessions = await branches.names()
  const layers = withBranches
    ? sessions.map((name) =>
        branches.open(name, { base: null, overwrite: false, length: Infinity })
      )
    : []
  const all = [null, ...(await Promise.all(layers))]
  return log.queue.run(async () => {
    const reads = new State(core, null).storage.read()
    const data = await Promise.all(all.map((layer) => contentsOf(log, layer)))
    return {
      head: await reads.getHead(),
      auth: { ...(await reads.getAuth()), keyPair: null },
      sessions,
      data
    }
  })
}

/** Of a branch, only what it does not share with the feed. */
async function contentsOf(log: Log, layer: Layer | null): Promise<Contents> {
  const [start, end] = [layer?.shared ?? 0, (layer ?? log).length]
  const blocks: Contents['blocks'] = []
  for (let index = layer ? start : log.held.firstSet(0); index < end;) {
    const run = await log.reader.run(index, end, 1 << 20, layer)
    for (const value of run) blocks.push({ index: index++, value })
    if (run.length === 0) index = layer ? index + 1 : log.held.firstSet(index + 1)
  }
  const indexes = Array.from({ length: 2 * (end - start) }, (_, i) => 2 * start + i)
  const tree = (await log.reader.nodes(indexes, layer)).filter((node) => node !== null)
  const bitfield = Array.from({ length: layer ? 0 : Math.ceil(end / PAGE_BITS) }, (_, index) => ({
    index,
    page: log.held.bitmap(index * PAGE_BITS, PAGE_BYTES)
  }))
  return { blocks, tree, bitfield }
}
