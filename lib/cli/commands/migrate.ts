/** `ferrocore migrate`: copies a feed from an older format into a new folder. */

import type { Command } from 'commander'
import { withOutcome } from '../errors.js'
import { migrateSleep } from '../migrate/sleep.js'
import { buildFolder, checkTarget } from '../migrate/target.js'
import { formatAmount, formatPace } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { print, say } from '../terminal/output.js'

export function defineMigrate(program: Command, stop: AbortSignal): void {
  program
    .command('migrate')
    .description('copy a SLEEP feed into a new folder of the Hypercore format, with the same key')
    .argument('<old>', "the SLEEP feed's folder, which is only read")
    .argument('<new>', 'a folder that is missing or empty')
    .addHelpText('after', examples('ferrocore migrate ./dat-feed ./feed'))
    .action((source: string, target: string) => migrate(source, target, stop))
}

async function migrate(source: string, target: string, stop: AbortSignal): Promise<void> {
  const startedAt = performance.now()
  const place = checkTarget(source, target)
  const { key, length, byteLength } = await buildFolder(place, stop, (dir) =>
    migrateSleep(source, dir, stop)
  ).catch((error: unknown) => {
    throw withOutcome(error, 'Nothing was migrated')
  })
  say(`Migrated ${formatAmount(length, byteLength)} in ${formatPace(byteLength, startedAt)}`)
  say('The key is the same, but old and new peers do not mix: readers must clone the new feed')
  await print(`${key.toString('hex')}\n`)
}
