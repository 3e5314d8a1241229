/**
 * Copies a feed's branches, which stock calls named sessions. A branch shares a start with its feed
 * and is not signed, so its own blocks are appended again, and must lead to the tree hash it had.
 */

import type { HypercoreCore } from '../../../hypercore/core.js'
import { Hypercore } from '../../../hypercore/hypercore.js'
import type { HypercoreOptions } from '../../../hypercore/options.js'
import { compareNotes, copyNotes } from './notes.js'
import { Unreadable, orNull, readBatch, reading, type OldFeed } from './old-feed.js'
import type { Head, ReadBatch, Records } from './package.js'
import type { Run } from './run.js'

/** Few enough that large ones fit in memory. */
const BLOCKS_AT_ONCE = 64

interface OldBranch {
  records: Records
  head: Head | null
  /** How many blocks are those of its feed. */
  shared: number
}

/** Returns the names of those that are damaged. */
export async function copyBranches(old: OldFeed, core: HypercoreCore, run: Run): Promise<string[]> {
  const lost: string[] = []
  for (const name of old.branches) {
    const label = `${old.label}, branch ${JSON.stringify(name)}`
    await withOldBranch(old, name, async (from) => {
      const shared = await sharedLength(from, core)
      // A checkout cannot go below the prologue, but a branch can be older than the feed's blocks.
      const checkout = shared < (core.manifest?.prologue?.length ?? 0) ? undefined : shared
      // Overwritten, since an earlier run may have left part of it.
      await withBranch(core, { name, overwrite: true, checkout }, async (branch) => {
        const state = branch.state!
        if (branch.length > shared) await state.catchup(shared)
        await copyNotes(from.records, state.values, label)
        const fault = await copyBlocks(from, branch, run.stop)
        if (fault === null) return
        await state.catchup(shared)
        run.faults.add(label, fault)
        lost.push(name)
      })
    })
  }
  return lost
}

/** Names what differs, in all branches but the `lost`. */
export async function compareBranches(
  old: OldFeed,
  core: HypercoreCore,
  lost: string[]
): Promise<string[]> {
  const differences: string[] = []
  for (const name of old.branches.filter((other) => !lost.includes(other))) {
    await withOldBranch(old, name, (from) =>
      withBranch(core, { name }, async (branch) => {
        const found = await compareNotes(from.records, branch.state!.values)
        if (!(await reaches(branch, from.head))) found.push('tree')
        differences.push(...found.map((what) => `${what} on branch ${JSON.stringify(name)}`))
      })
    )
  }
  return differences
}

/** What the new feed cannot give a branch, the branch must bring. */
async function sharedLength({ shared }: OldBranch, { log }: HypercoreCore): Promise<number> {
  const length = Math.min(shared, log.length)
  return (await log.reader.treeHash(length, null)) === null ? 0 : length
}

/** Says what is wrong with them, if anything is. */
async function copyBlocks(
  { records, head }: OldBranch,
  branch: Hypercore,
  stop: AbortSignal
): Promise<string | null> {
  while (head !== null && branch.length < head.length) {
    stop.throwIfAborted()
    const start = branch.length
    const length = Math.min(BLOCKS_AT_ONCE, head.length - start)
    const blocks = await readBatch(records, (batch) =>
      Promise.all(Array.from({ length }, (_, i) => readBlock(batch, start + i)))
    )
    if (blocks.includes(null)) return `Block ${start + blocks.indexOf(null)} is missing`
    await branch.append(blocks as Buffer[])
  }
  return (await reaches(branch, head)) ? null : 'Its blocks do not lead to its tree hash'
}

/** The database gives an empty block as null, so only its leaf tells it from a missing one. */
async function readBlock(batch: ReadBatch, index: number): Promise<Buffer | null> {
  const [block, leaf] = await Promise.all([
    orNull(batch.getBlock(index)),
    orNull(batch.getTreeNode(2 * index))
  ])
  return block ?? (leaf?.size === 0 ? Buffer.alloc(0) : null)
}

async function reaches(branch: Hypercore, head: Head | null): Promise<boolean> {
  if (branch.length !== (head?.length ?? 0)) return false
  return branch.length === 0 || head!.rootHash.equals(await branch.treeHash())
}

async function withOldBranch(
  old: OldFeed,
  name: string,
  use: (branch: OldBranch) => Promise<void>
): Promise<void> {
  const records = await reading(old.records.resumeSession(name))
  if (records === null) throw new Unreadable('The records of a branch are missing')
  try {
    const [head, base] = await reading(
      readBatch(records, (batch) => Promise.all([batch.getHead(), batch.getDependency()]))
    )
    await use({ records, head, shared: Math.min(base?.length ?? 0, head?.length ?? 0) })
  } finally {
    await records.close()
  }
}

async function withBranch(
  core: HypercoreCore,
  options: { name: string; overwrite?: boolean; checkout?: number },
  use: (branch: Hypercore) => Promise<void>
): Promise<void> {
  // A handle on a core that is open needs no storage.
  const feed = new Hypercore('', { core } as HypercoreOptions<never>)
  const branch = feed.session(options)
  try {
    await branch.ready()
    await use(branch)
  } finally {
    await branch.close()
    await feed.close()
  }
}
