/** Moves the blocks of a branch into its feed. */

import type { Credentials } from './addon.js'
import type { AppendResult } from './appender.js'
import { cut } from './branch.js'
import { store } from './changes.js'
import { NamedBranch } from './named-branch.js'
import { costOf } from './pace.js'
import type { Part } from './part.js'

/** Gives the feed the first `length` blocks of `source`. Null if the feed is no start of those. */
export async function commit(
  source: NamedBranch | Part,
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
  source: NamedBranch | Part,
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
  const appends = Number(length > part.length)
  await part.take({ overlay: taken.sharing(part.shared), fork: part.fork, by, cost })
  taken.release()
  part.noteCommit(source, length)
  part.announce(null, appends)
  return { length: part.length, byteLength: part.byteLength }
}
