/** Moves the blocks of a branch into its feed. */

import type { Credentials } from './addon.js'
import type { AppendResult } from './appender.js'
import type { Part } from './atom.js'
import { cut, type Branch } from './branch.js'
import { store } from './changes.js'
import { NamedBranch } from './named-branch.js'
import { costOf } from './pace.js'

/** Gives the feed the first `length` blocks of `source`. Null if the feed is no start of those. */
export async function commit(
  source: Branch,
  length: number,
  by: Credentials
): Promise<AppendResult | null> {
  const { log, overlay, name, fork } = source
  if (!log.gate.native.leadsTo(overlay, length)) return null
  if (source instanceof NamedBranch) source.checkWritable()
  const shared = overlay.sharing(length)
  const branches = source instanceof NamedBranch ? [{ name, overlay: shared, fork }] : []
  const cost = costOf(Math.max(source.byteLength - log.byteLength, 0), length - source.shared)
  const announce = await store([{ log, blocks: { overlay, length, by }, branches, cost }])
  source.share(shared)
  announce()
  return { length: log.length, byteLength: log.byteLength }
}

/** The same, into an atom's view of the feed. */
export async function commitInto(
  part: Part,
  source: Branch,
  length: number,
  by: Credentials
): Promise<AppendResult | null> {
  const { log } = part
  if (part.length > length) return null
  const [ours, theirs] = await Promise.all(
    [part, source].map((layer) => log.reader.treeHash(part.length, layer))
  )
  if (theirs === null || !ours?.equals(theirs)) return null
  const taken = await cut(log, length, source)
  const cost = costOf(Math.max(source.byteLength - part.byteLength, 0), length - part.length)
  await part.take({ overlay: taken.sharing(part.shared), fork: part.fork, by, cost })
  taken.release()
  part.announce(null, 1)
  const { revision } = part
  part.whenStored(() => {
    const isIntact =
      part.revision === revision &&
      source.overlay &&
      log.gate.native.leadsTo(source.overlay, length)
    if (isIntact) source.share(source.overlay.sharing(length))
  })
  return { length: part.length, byteLength: part.byteLength }
}
