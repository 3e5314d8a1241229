/** Copies a SLEEP feed's blocks into a feed of the Hypercore format, and signs them anew. */

import { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import { CommandError } from '../errors.js'
import { readFeed } from '../folder.js'
import { Batcher } from '../ingest/batcher.js'
import { formatCount, formatFaults } from '../terminal/format.js'
import { withProgress, type Progress } from '../terminal/progress.js'
import { unlessStopped } from '../terminal/signals.js'

/** The feed that a migration has made. */
export interface Migrated {
  key: Buffer
  length: number
  byteLength: number
}

export async function migrateSleep(
  source: string,
  target: string,
  stop: AbortSignal
): Promise<Migrated> {
  let migrated!: Migrated
  await readFeed(source, async (old) => {
    await check(old, source, stop)
    // With `compat`, the key is the public key, as it is in a SLEEP folder.
    const feed = new Feed(target, { keyPair: old.keyPair, compat: true })
    try {
      await feed.ready()
      const progress: Progress = { bytes: 0, done: 0, total: old.length }
      await withProgress(() => progress, copy(old, feed, progress, stop))
      migrated = { key: feed.key!, length: feed.length, byteLength: feed.byteLength }
    } catch (error) {
      await feed.close().catch(ignore)
      throw error
    }
    await feed.close()
  })
  return migrated
}

async function check(old: Feed, dir: string, stop: AbortSignal): Promise<void> {
  if (old.format !== 'sleep') {
    const message = `${dir} is in the ${old.format} format, which opens as it is. Only SLEEP and RocksDB folders need migrating`
    throw new CommandError('UNSUPPORTED_FORMAT', message)
  }
  if (old.key === null || old.key.equals(await old.treeHash())) {
    const message = `The feed in ${dir} is static: it has no key pair that could sign a new one`
    throw new CommandError('SESSION_NOT_WRITABLE', message)
  }
  if (!old.keyPair?.secretKey) {
    const message = `The secret key of the feed in ${dir} is not there: only its writer can migrate it`
    throw new CommandError('SESSION_NOT_WRITABLE', message)
  }
  const missing = old.length - (await old.count(0, old.length))
  if (missing > 0) {
    const message = `${dir} lacks ${formatCount(missing, 'block')}, from block ${old.contiguousLength} on. Download them first`
    throw new CommandError('BLOCK_NOT_AVAILABLE', message)
  }
  const faults = formatFaults(await unlessStopped(old.audit({ dryRun: true }), stop))
  if (faults.length > 0) throw new CommandError('FEED_DAMAGED', faults.join('. '))
}

async function copy(old: Feed, feed: Feed, progress: Progress, stop: AbortSignal): Promise<void> {
  const batcher = new Batcher(feed)
  const halt = AbortSignal.any([stop, batcher.failed])
  try {
    for await (const block of old.createReadStream({ wait: false })) {
      await batcher.add([block], halt)
      progress.bytes += block.length
      progress.done++
    }
  } finally {
    await batcher.finish()
  }
  if (feed.length < old.length) {
    throw new CommandError('BLOCK_NOT_AVAILABLE', `Cannot read block ${feed.length}`)
  }
}
