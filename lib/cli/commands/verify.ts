/** `ferrocore verify`: checks every held block against the feed's signature, and repairs. */

import type { Command } from 'commander'
import { rangesOf } from '../../feed/audit.js'
import type { Feed } from '../../feed/feed.js'
import type { Repair } from '../../log/addon.js'
import { isArchive } from '../../log/archive.js'
import { folderInStore } from '../../log/folders.js'
import { discoveryKeyOf } from '../../log/keys.js'
import { repairFolder } from '../../log/repair.js'
import { CommandError, UsageError } from '../errors.js'
import {
  SOURCE_HELP,
  expectedKey,
  isInStore,
  keyOption,
  readSource,
  type SourceOptions
} from '../source.js'
import {
  formatCount,
  formatDuration,
  formatFaults,
  formatPace,
  formatRanges
} from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { say } from '../terminal/output.js'
import { unlessStopped } from '../terminal/signals.js'

interface VerifyOptions extends SourceOptions {
  repair?: boolean
}

export function defineVerify(program: Command, stop: AbortSignal): void {
  program
    .command('verify')
    .description("check every held block against the feed's signature")
    .argument('<source>', SOURCE_HELP)
    .addOption(keyOption())
    .option('--repair', "first rebuild a folder's tree and bitfield from the data that is intact")
    .addHelpText(
      'after',
      examples('ferrocore verify ./feed && echo sound', 'ferrocore verify ./feed --repair')
    )
    .action(async (source: string, options: VerifyOptions) => {
      if (options.repair) await repair(source, options)
      const isRepairable = !options.repair && !isArchive(source)
      await readSource(source, options, stop, (feed) => verify(feed, isRepairable, stop))
    })
}

async function verify(feed: Feed, isRepairable: boolean, stop: AbortSignal): Promise<void> {
  const startedAt = performance.now()
  const report = await unlessStopped(feed.audit({ dryRun: true }), stop)
  const faults = formatFaults(report)
  if (faults.length > 0) {
    if (isRepairable) faults.unshift('Run `ferrocore verify --repair` on the folder')
    throw new CommandError('FEED_DAMAGED', faults.join('. '))
  }

  if (feed.rolledBack > 0) {
    const writes = formatCount(feed.rolledBack, 'write')
    say(`Not whole, from a crash or from damage, and so not counted: the last ${writes}`)
  }
  if (report.unclaimed.length > 0) {
    const blocks = formatRanges(report.unclaimed)
    say(
      `Intact on disk but not held: ${blocks}. Unless they were cleared, --repair takes them back`
    )
  }
  const verified = `Verified ${formatCount(report.blocks, 'block')}`
  const missing = feed.length - report.blocks
  if (missing === 0) return say(`${verified} in ${formatPace(feed.byteLength, startedAt)}`)
  const time = formatDuration((performance.now() - startedAt) / 1000)
  say(`${verified} in ${time}. Not held here: ${formatCount(missing, 'block')}`)
}

/** Fails if anything is lost, so that a script does not take the feed for whole. */
async function repair(source: string, options: SourceOptions): Promise<void> {
  const key = expectedKey(source, options)
  if (isArchive(source))
    throw new UsageError('Only a folder can be repaired, and this is an archive')
  const folder = isInStore(source, key) ? folderInStore(source, discoveryKeyOf(key!)) : source
  const done = await repairFolder(folder, key)
  const changes = describeChanges(done)
  for (const line of changes) say(line)
  const losses = describeLosses(done)
  if (losses.length > 0) throw new CommandError('FEED_INCOMPLETE', losses.join('. '))
  if (changes.length === 0) say('Nothing needed repair')
}

function describeChanges({
  rebuiltNodes,
  droppedNodes,
  regained,
  notes,
  copies
}: Repair): string[] {
  const lines = [...notes]
  if (rebuiltNodes > 0) lines.push(`Rebuilt ${formatCount(rebuiltNodes, 'tree node')}`)
  if (droppedNodes > 0) lines.push(`Dropped ${formatCount(droppedNodes, 'unprovable tree node')}`)
  if (regained.length > 0) lines.push(`Took back blocks: ${formatRanges(rangesOf(regained))}`)
  if (copies.length > 0) lines.push(`Kept the files as they were: ${copies.join(', ')}`)
  return lines
}

function describeLosses({ length, lost, isShortened, secretKey }: Repair): string[] {
  const losses: string[] = []
  if (lost.length > 0) losses.push(`Lost blocks: ${formatRanges(rangesOf(lost))}`)
  if (isShortened)
    losses.push(`No signature verifies beyond length ${length}, so the feed ends there`)
  if (losses.length === 0) return losses
  losses.push('The rest is sound, and `ferrocore clone` fetches what is missing from a peer')
  if (secretKey !== undefined) {
    losses.push(
      `The secret key is now in ${secretKey}: appending before the feed has its old length would fork it`
    )
  }
  return losses
}
