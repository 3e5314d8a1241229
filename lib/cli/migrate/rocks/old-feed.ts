/** Reads one feed of a RocksDB folder. Nothing that it gives is trusted yet. */

import type { TreeNode } from '../../../log/addon.js'
import { createBitfield, type Bitfield } from '../../../log/bitfield.js'
import { nodeOver } from '../../../log/flat-tree.js'
import { describe } from '../../errors.js'
import type { Listing } from './old-store.js'
import type { Auth, Database, Head, Pages, ReadBatch, Records } from './package.js'

const PAGE_BLOCKS = 32768

/** The database cannot give what it must have of a feed. */
export class Unreadable extends Error {}

/** A node, with the blocks under it. */
export interface Subtree {
  node: TreeNode
  start: number
  end: number
}

export interface OldFeed extends Auth, Pick<Listing, 'aliases' | 'label'> {
  records: Records
  head: Head | null
  /** Null if any is missing. */
  roots: Subtree[] | null
  /** The blocks that it says it holds. */
  held: Bitfield
  group: Buffer | null
  branches: string[]
  remoteContiguousLength: number
  /** Stock dropped writes after a crash, and was waiting for a peer to tell it how many. */
  isRecovering: boolean
}

/** What a feed and each of its branches keep beside their blocks. */
export interface Notes {
  userData: { key: string; value: Buffer }[]
  locals: { key: Buffer; value: Buffer }[]
}

export async function withOldFeed<T>(
  database: Database,
  listing: Listing,
  use: (old: OldFeed) => Promise<T>
): Promise<T> {
  if (listing.isMissing) throw new Unreadable("Its folder under 'cores' is missing")
  const records = await reading(database.resumeCore(listing.discoveryKey))
  if (records === null) throw new Unreadable('Its records are missing')
  try {
    return await use(await reading(load(records, listing)))
  } finally {
    await records.close()
  }
}

/** Tells a failure of the old folder from one of the new. */
export function reading<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw new Unreadable(describe(error))
  })
}

/** Sends all that `ask` asks for to the database at once. */
export function readBatch<T>(records: Records, ask: (batch: ReadBatch) => T): T {
  const batch = records.read()
  const answers = ask(batch)
  batch.tryFlush()
  return answers
}

/** What cannot be read counts as missing, which the caller reports by its place in the feed. */
export function orNull<T>(read: Promise<T | null>): Promise<T | null> {
  return read.catch(() => null)
}

export async function readNotes(records: Records): Promise<Notes> {
  const [userData, locals] = await reading(
    Promise.all([collect(records.createUserDataStream()), collect(records.createLocalStream())])
  )
  return { userData, locals }
}

export function readMarks({ records }: OldFeed): Promise<Bitfield> {
  return reading(readBitfield(records.createMarkStream?.()))
}

async function load(records: Records, { aliases, label }: Listing): Promise<OldFeed> {
  const [auth, head, hints, group, branches, held] = await readBatch(records, (batch) =>
    Promise.all([
      batch.getAuth(),
      batch.getHead(),
      batch.getHints(),
      batch.getGroup?.(),
      batch.getSessions(),
      readBitfield(records.createBitfieldStream())
    ])
  )
  if (auth === null) throw new Error('Its key is missing')
  // Some releases stored these under manifest versions whose hash does not cover them.
  if (auth.manifest && auth.manifest.version < 2)
    auth.manifest.linked = auth.manifest.userData = null
  held.remove(head?.length ?? 0, Infinity)
  return {
    ...auth,
    aliases,
    label,
    records,
    head,
    roots: await readRoots(records, head?.length ?? 0),
    held,
    group: group?.key ?? null,
    branches: (branches ?? []).map(({ name }) => name),
    remoteContiguousLength: hints?.remoteContiguousLength ?? 0,
    isRecovering: !!hints?.recovering
  }
}

async function readRoots(records: Records, length: number): Promise<Subtree[] | null> {
  if (length === 0) return []
  const roots = await readBatch(records, (batch) => {
    const reads: Promise<Subtree | null>[] = []
    for (let start = 0, width = 2 ** 52; start < length; width /= 2) {
      if (start + width > length) continue
      reads.push(readSubtree(batch, start, start + width))
      start += width
    }
    return Promise.all(reads)
  })
  return roots.every((root) => root !== null) ? roots : null
}

export async function readSubtree(
  batch: ReadBatch,
  start: number,
  end: number
): Promise<Subtree | null> {
  const node = await orNull(batch.getTreeNode(nodeOver(start, end - start)))
  return node && { node, start, end }
}

async function readBitfield(pages: Pages | undefined): Promise<Bitfield> {
  const bits = createBitfield()
  for await (const { index, page } of pages ?? []) bits.loadBitmap(index * PAGE_BLOCKS, page)
  return bits
}

async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}
