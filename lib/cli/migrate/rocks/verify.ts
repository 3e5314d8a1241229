/** Compares a migrated feed, opened anew, with the old one. */

import { isDeepStrictEqual } from 'node:util'
import type { HypercoreCore } from '../../../hypercore/core.js'
import { nameOf } from '../../../hypercore/storage.js'
import { forEachRun } from '../../../log/bitfield.js'
import type { Log } from '../../../log/log.js'
import { manifestKey } from '../../../log/manifest.js'
import { Store } from '../../../store/store.js'
import { CommandError, codeOf, describe } from '../../errors.js'
import { formatFaults } from '../../terminal/format.js'
import { unlessStopped } from '../../terminal/signals.js'
import { compareBranches } from './branches.js'
import { withCore, type Losses } from './feed.js'
import { compareNotes } from './notes.js'
import { readMarks, type OldFeed } from './old-feed.js'
import type { Run } from './run.js'
import { costOf } from './tree.js'

/** The copy is not what the old folder holds, so it must not be built on. */
export class Mismatch extends CommandError {
  constructor(what: string) {
    super('INVALID_CHECKSUM', `The copy failed its check, so its disk may be faulty. ${what}`)
  }
}

/** The audit ties every block to the tree hash, so equal hashes stand for equal blocks. */
export async function verifyFeed(old: OldFeed, losses: Losses, run: Run): Promise<void> {
  const faults = await withCore(
    run.target,
    { key: old.key, createIfMissing: false },
    async (core) => {
      const differences = [
        ...(await compareIdentity(old, core, run)),
        ...(losses.head ? [] : await compareTree(old, core.log, losses)),
        ...(await compareNotes(old.records, core.state.values)),
        ...(await compareBranches(old, core, losses.branches))
      ]
      const report = await unlessStopped(core.audit({ dryRun: true }), run.stop)
      const { bytes, blocks } = measure(old)
      run.progress.bytes += bytes
      run.progress.done += costOf(bytes, blocks)
      return [...differences.map((what) => `Wrong ${what}`), ...formatFaults(report)]
    }
  ).catch((error: unknown) => {
    if (['OPLOG_CORRUPT', 'STORAGE_EMPTY'].includes(codeOf(error))) return [describe(error)]
    throw error
  })
  if (faults.length > 0) throw new Mismatch(`${old.label}: ${faults.join('. ')}`)
}

/** What a feed holds. The bytes of a sparse one are an estimate. */
export function measure({ head, roots, held }: OldFeed): { blocks: number; bytes: number } {
  const blocks = held.count(0, Infinity)
  const byteLength = (roots ?? []).reduce((sum, { node }) => sum + node.size, 0)
  return { blocks, bytes: blocks && Math.round(byteLength * (blocks / head!.length)) }
}

async function compareIdentity(
  old: OldFeed,
  { log }: HypercoreCore,
  { target }: Run
): Promise<string[]> {
  const named = old.aliases.map((alias) =>
    target instanceof Store ? target.home.call((store) => store.resolve(nameOf(alias))) : null
  )
  const marks = await log.gate.call((native) => native.marks())
  const { manifest, keyPair } = old
  return differing({
    name: [await Promise.all(named), named.map(() => log.discoveryKey)],
    // A feed can learn these from its signature and its name, so it may know more than it did.
    manifest: [
      manifest && log.manifest && manifestKey(log.manifest),
      manifest && manifestKey(manifest)
    ],
    'public key': [keyPair && log.keyPair?.publicKey, keyPair && keyPair.publicKey],
    'secret key': [keyPair?.secretKey && log.keyPair?.secretKey, keyPair?.secretKey],
    marks: [marks.runs(0, Infinity), (await readMarks(old)).runs(0, Infinity)]
  })
}

async function compareTree({ head, held }: OldFeed, log: Log, losses: Losses): Promise<string[]> {
  let missing = 0
  forEachRun(held.runs(0, Infinity), (start, end) => {
    missing += end - start - log.held.count(start, end)
  })
  const length = head?.length ?? 0
  return differing({
    length: [log.length, length],
    'fork id': [log.fork, head?.fork ?? 0],
    signature: [log.gate.native.signature(), head?.signature ?? null],
    'tree hash': length > 0 ? [await log.reader.treeHash(length, null), head!.rootHash] : [0, 0],
    'set of blocks': [missing, losses.blocks]
  })
}

function differing(pairs: Record<string, [unknown, unknown]>): string[] {
  return Object.keys(pairs).filter((name) => !isDeepStrictEqual(...pairs[name]))
}
