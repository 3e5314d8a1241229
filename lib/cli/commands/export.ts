/** `ferrocore export`: writes a feed as one `sleep.dat` file. */

import { Option, type Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { UsageError, codeOf, withOutcome } from '../errors.js'
import { readFeed } from '../folder.js'
import { formatAmount, formatPace } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { print, say } from '../terminal/output.js'
import { withTransfer } from '../terminal/progress.js'

interface Options {
  hash?: 'sha256'
  static?: boolean
  force?: boolean
}

export function defineExport(program: Command, stop: AbortSignal): void {
  const hash = new Option('--hash <name>', "the sleep.dat draft's tree, in place of the feed's own")
  program
    .command('export')
    .description('write a feed as one sleep.dat file, and print its key')
    .argument('<dir>', "the feed's folder")
    .argument('<file>', 'the archive to write')
    .addOption(hash.choices(['sha256']))
    .option('--static', 'with --hash, sign nothing: the key is the hash of the roots')
    .option('--force', 'replace the file if it exists')
    .addHelpText(
      'after',
      examples(
        'ferrocore export ./feed sleep.dat',
        'ferrocore export ./feed sleep.dat --hash sha256 --static'
      )
    )
    .action((dir: string, file: string, options: Options) => {
      if (options.static && !options.hash) throw new UsageError('--static needs --hash sha256')
      return readFeed(dir, (feed) => write(feed, file, options, stop))
    })
}

async function write(feed: Feed, file: string, options: Options, stop: AbortSignal): Promise<void> {
  const startedAt = performance.now()
  const settings = { hash: options.hash, static: options.static, overwrite: options.force }
  const { key, length, byteLength } = await withTransfer((onprogress) =>
    feed.export(file, { ...settings, signal: stop, onprogress })
  ).catch((error: unknown) => {
    const isTaken = codeOf(error) === 'STORAGE_CONFLICT' && !options.force
    throw withOutcome(error, isTaken ? '--force replaces a file' : 'No file was written')
  })
  say(`Exported ${formatAmount(length, byteLength)} in ${formatPace(byteLength, startedAt)}`)
  await print(`${key.toString('hex')}\n`)
}
