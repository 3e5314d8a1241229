/** `ferrocore migrate`: copies a folder of Hypercore 9, Hypercore 11 or Corestore 7 into a new one. */

import type { Command } from 'commander'
import { withOutcome } from '../errors.js'
import { migrateRocks } from '../migrate/rocks/migration.js'
import { isRocksFolder } from '../migrate/rocks/old-folder.js'
import { migrateSleep } from '../migrate/sleep.js'
import { buildFolder, checkTarget } from '../migrate/target.js'
import { formatAmount, formatCount, formatDuration, formatPace } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { print, say } from '../terminal/output.js'

export function defineMigrate(program: Command, stop: AbortSignal): void {
  program
    .command('migrate')
    .description('copy a Hypercore 11, Corestore 7 or SLEEP folder into a new one, keys and all')
    .argument('<old>', 'the folder to copy, which is only read')
    .argument('<new>', 'a folder that is missing or empty')
    .option('--skip-damaged', 'name what is damaged in a RocksDB folder, and go on without it')
    .addHelpText(
      'after',
      examples('ferrocore migrate ./corestore ./store', 'ferrocore migrate ./dat-feed ./feed')
    )
    .action((source: string, target: string, { skipDamaged = false }) => {
      const place = checkTarget(source, target)
      return isRocksFolder(source)
        ? fromRocks(source, place, skipDamaged, stop)
        : fromSleep(source, place, stop)
    })
}

async function fromRocks(
  source: string,
  place: string,
  skipDamaged: boolean,
  stop: AbortSignal
): Promise<void> {
  const startedAt = performance.now()
  const { feeds, blocks, isPartial } = await migrateRocks(source, place, {
    skipDamaged,
    stop
  })
  const amount = `${formatCount(feeds, 'feed')} with ${formatCount(blocks, 'block')}`
  say(
    `Migrated and verified ${amount} in ${formatDuration((performance.now() - startedAt) / 1000)}`
  )
  if (isPartial) say('What is listed above as damaged was left out')
}

async function fromSleep(source: string, place: string, stop: AbortSignal): Promise<void> {
  const startedAt = performance.now()
  const { key, length, byteLength } = await buildFolder(place, stop, (dir) =>
    migrateSleep(source, dir, stop)
  ).catch((error: unknown) => {
    throw withOutcome(error, 'Nothing was migrated')
  })
  say(`Migrated ${formatAmount(length, byteLength)} in ${formatPace(byteLength, startedAt)}`)
  say('The key is the same, but old and new peers do not mix: readers must clone the new feed')
  await print(`${key.toString('hex')}\n`)
}
