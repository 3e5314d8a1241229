/** Copies one feed of a RocksDB folder, with all that is kept beside its blocks. */

import type { BlockRange } from '../../../feed/audit.js'
import { HypercoreCore, type CreateCoreOptions } from '../../../hypercore/core.js'
import { forEachRun, type Bitfield } from '../../../log/bitfield.js'
import { ignore } from '../../../log/errors.js'
import { Store } from '../../../store/store.js'
import { formatFaults, formatRanges } from '../../terminal/format.js'
import { say } from '../../terminal/output.js'
import { copyBranches } from './branches.js'
import { copyHead } from './head.js'
import { copyNotes } from './notes.js'
import { readMarks, type OldFeed } from './old-feed.js'
import type { Run } from './run.js'
import { TreeCopy } from './tree.js'

/** What of a feed was named as damaged, and left out. */
export interface Losses {
  head: boolean
  blocks: number
  branches: string[]
}

export async function withCore<T>(
  target: Run['target'],
  options: CreateCoreOptions,
  use: (core: HypercoreCore) => Promise<T>
): Promise<T> {
  const core = new HypercoreCore(target, { ...options, autoClose: false })
  let result: T
  try {
    await core.ready()
    result = await use(core)
  } catch (error) {
    await core.close().catch(ignore)
    throw error
  }
  await core.close()
  return result
}

export async function copyFeed(old: OldFeed, run: Run): Promise<Losses> {
  const { key, manifest, keyPair, aliases, label } = old
  const identity = { key, manifest, keyPair, alias: aliases[0] }
  const attempt = (legacy: boolean): Promise<Losses | null> =>
    withCore(run.target, { ...identity, legacy }, async (core) =>
      (await copyHead(old, core.log)) ? copyRest(old, core, run) : null
    )
  // Nothing records that a feed is signed as Hypercore 10's first alphas did it.
  const losses = (await attempt(false)) ?? (await attempt(true))
  // A feed gets a name when it is opened by it.
  for (const alias of aliases.slice(1)) await withCore(run.target, { key, alias }, async () => {})
  if (losses !== null) return losses

  const fault = `Its roots or its signature at length ${old.head!.length} are damaged`
  if (keyPair?.secretKey || aliases.length > 0) run.faults.addGrave(label, fault)
  else run.faults.add(label, `${fault}, so none of its blocks can be verified`)
  const empty = { ...old, head: null, roots: [], branches: [], remoteContiguousLength: 0 }
  await withCore(run.target, identity, (core) => copyRest(empty, core, run))
  return { head: true, blocks: old.held.count(0, Infinity), branches: old.branches }
}

async function copyRest(old: OldFeed, core: HypercoreCore, run: Run): Promise<Losses> {
  const { log } = core
  const blocks = await copyBlocks(old, core, run)
  await copyNotes(old.records, core.state.values, old.label)
  const branches = await copyBranches(old, core, run)
  const marking: Promise<void>[] = []
  forEachRun((await readMarks(old)).runs(0, Infinity), (start, end) => {
    marking.push(log.change((native) => native.mark(start, end)))
  })
  await Promise.all(marking)
  log.remoteContiguousLength = old.remoteContiguousLength
  // Last, since a change to a feed in a group would give it the time of the migration.
  if (old.group !== null) await copyGroup(old, old.group, core, run)
  if (old.isRecovering && old.keyPair?.secretKey) {
    say(`${old.label}: Stock lost writes in a crash. Let it catch up from a peer before you append`)
  }
  return { head: false, blocks, branches }
}

/** Returns how many were lost. */
async function copyBlocks(old: OldFeed, { log }: HypercoreCore, run: Run): Promise<number> {
  const tree = new TreeCopy(old, log, run.progress, run.stop)
  await tree.copy(old.roots!)
  const faults = formatFaults({
    damaged: rangesOf(tree.damaged),
    unprovable: rangesOf(tree.unprovable),
    droppedTreeNodes: tree.damagedNodes,
    badSignature: false,
    faults: []
  })
  const { missing, damaged, unprovable } = tree
  if (missing.runCount() > 0) faults.unshift(`Missing blocks: ${formatRanges(rangesOf(missing))}`)
  if (faults.length > 0) run.faults.add(old.label, faults.join('. '))
  return [missing, damaged, unprovable].reduce((sum, lost) => sum + lost.count(0, Infinity), 0)
}

async function copyGroup(
  { key, head }: OldFeed,
  topic: Buffer,
  core: HypercoreCore,
  { target }: Run
): Promise<void> {
  await core.setGroup(topic)
  const time = head?.timestamp
  if (time && target instanceof Store) {
    await target.home.call((store) => store.touchGroups([{ topic, key, time }]))
  }
}

function rangesOf(blocks: Bitfield): BlockRange[] {
  const ranges: BlockRange[] = []
  forEachRun(blocks.runs(0, Infinity), (start, end) => ranges.push({ start, end }))
  return ranges
}
