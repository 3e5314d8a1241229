/** `ferrocore verify`: checks every held block against the feed's signature. */

import type { Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { CommandError } from '../errors.js'
import { SOURCE_HELP, keyOption, readSource, type SourceOptions } from '../source.js'
import { formatCount, formatDuration, formatFaults, formatPace } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { say } from '../terminal/output.js'
import { unlessStopped } from '../terminal/signals.js'

export function defineVerify(program: Command, stop: AbortSignal): void {
  program
    .command('verify')
    .description("check every held block against the feed's signature, changing nothing")
    .argument('<source>', SOURCE_HELP)
    .addOption(keyOption())
    .addHelpText('after', examples('ferrocore verify ./feed && echo sound'))
    .action((source: string, options: SourceOptions) =>
      readSource(source, options, stop, (feed) => verify(feed, stop))
    )
}

async function verify(feed: Feed, stop: AbortSignal): Promise<void> {
  const startedAt = performance.now()
  const report = await unlessStopped(feed.audit({ dryRun: true }), stop)
  const faults = formatFaults(report)
  if (faults.length > 0) throw new CommandError('FEED_DAMAGED', faults.join('. '))

  const verified = `Verified ${formatCount(report.blocks, 'block')}`
  const missing = feed.length - report.blocks
  if (missing === 0) return say(`${verified} in ${formatPace(feed.byteLength, startedAt)}`)
  const time = formatDuration((performance.now() - startedAt) / 1000)
  say(`${verified} in ${time}. Not held here: ${formatCount(missing, 'block')}`)
}
