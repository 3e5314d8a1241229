/** `ferrocore append`: stores files, or standard input, in a feed. */

import { isatty } from 'node:tty'
import { Option, type Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import type { AppendResult } from '../../log/appender.js'
import { ignore } from '../../log/errors.js'
import type { HashName } from '../../log/manifest.js'
import type { Durability, LogOptions } from '../../log/options.js'
import { parseBlockSize } from '../arguments.js'
import { CommandError, withOutcome } from '../errors.js'
import { create, openExisting } from '../folder.js'
import { Batcher } from '../ingest/batcher.js'
import { BlockSplitter } from '../ingest/blocks.js'
import { LineSplitter } from '../ingest/lines.js'
import { checkSources, readChunks, type Source } from '../ingest/sources.js'
import { formatAmount, formatCount, formatPace } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { print, say } from '../terminal/output.js'
import { withProgress, type Progress } from '../terminal/progress.js'

interface Options {
  blockSize: number
  lines?: boolean
  hash?: HashName
  format?: LogOptions['format']
  durability: Durability
}

/** What one run has added, in numbers and in words. */
interface Tally {
  blocks: number
  bytes: number
  amount: string
  extent: string
}

export function defineAppend(program: Command, stop: AbortSignal): void {
  program
    .command('append')
    .description("store files in a feed, creating it if need be, and print the feed's key")
    .argument('<dir>', "the feed's folder")
    .argument('[file...]', "what to store; none, or '-', is standard input")
    .addOption(
      new Option('--block-size <size>', 'the size of a block, from 1 byte to 15 MiB')
        .argParser(parseBlockSize)
        .default(64 * 1024, '64k')
    )
    .addOption(new Option('--lines', 'store one block a line').conflicts('blockSize'))
    .addOption(
      new Option('--hash <name>', 'the hash of a new feed; stock peers need blake2b').choices([
        'blake2b',
        'blake3'
      ])
    )
    .addOption(
      new Option(
        '--format <name>',
        'the format of a new feed; sleep is that of Hypercore 9'
      ).choices(['hypercore', 'sleep'])
    )
    .addOption(
      new Option('--durability <mode>', 'when writes are synced to the disk')
        .choices(['grouped', 'each', 'none'])
        .default('grouped')
    )
    .addHelpText(
      'after',
      examples(
        'ferrocore append ./feed video.mp4',
        'tar c photos | ferrocore append ./backup --block-size 1MiB',
        'tail -f access.log | ferrocore append ./log --lines'
      )
    )
    .action((dir: string, files: string[], options: Options) => append(dir, files, options, stop))
}

async function append(
  dir: string,
  files: string[],
  options: Options,
  stop: AbortSignal
): Promise<void> {
  const sources = checkSources(files.length > 0 ? files : ['-'], dir)
  const { hash, format, durability } = options
  const startedAt = performance.now()
  const { feed, abandon } =
    (await openExisting(dir, { durability, format })) ??
    (await create(dir, { durability, format, hash }))
  const key = `${feed.key?.toString('hex')}\n`
  const before = { length: feed.length, byteLength: feed.byteLength }
  let added: Tally | undefined

  try {
    checkFeed(feed, dir, hash)
    const progress: Progress = { bytes: 0, done: 0, total: totalSize(sources) }
    const work = ingest(feed, sources, options, progress, stop)
    // A bar would overwrite what the user is typing.
    const isTyped = files.every((file) => file === '-') && isatty(0)
    await (isTyped ? work : withProgress(() => progress, work))
    added = tally(feed, before)
    await feed.close()
  } catch (error) {
    added ??= tally(feed, before)
    await abandon().catch(ignore)
    if (added.blocks === 0) throw withOutcome(error, 'Nothing was stored')
    await print(key).catch(ignore)
    throw withOutcome(error, `Stored the first ${added.amount}. ${added.extent}`)
  }
  say(`Appended ${added.amount} in ${formatPace(added.bytes, startedAt)}. ${added.extent}`)
  await print(key)
}

/** It has to be taken while the feed is open, since a closed one has no length. */
function tally(feed: Feed, before: AppendResult): Tally {
  const blocks = feed.length - before.length
  const bytes = feed.byteLength - before.byteLength
  const extent = `The feed has ${formatCount(feed.length, 'block')}`
  return { blocks, bytes, amount: formatAmount(blocks, bytes), extent }
}

function checkFeed(feed: Feed, dir: string, hash: HashName | undefined): void {
  if (feed.key === null) {
    const message = `Cannot append to the feed in ${dir}: it is static, and has no key to print`
    throw new CommandError('SESSION_NOT_WRITABLE', message)
  }
  if (!feed.writable) {
    const message = `Cannot append to the feed in ${dir}: its secret key is not there`
    throw new CommandError('SESSION_NOT_WRITABLE', message)
  }
  const actual = feed.manifest?.hash ?? 'blake2b'
  if (hash !== undefined && hash !== actual) {
    const message = `The feed in ${dir} is hashed with ${actual}, and --hash cannot change that`
    throw new CommandError('STORAGE_CONFLICT', message)
  }
}

function totalSize(sources: Source[]): number | null {
  if (sources.some(({ size }) => size === null)) return null
  return sources.reduce((sum, { size }) => sum + size!, 0)
}

async function ingest(
  feed: Feed,
  sources: Source[],
  { lines, blockSize }: Options,
  progress: Progress,
  interrupted: AbortSignal
): Promise<void> {
  const batcher = new Batcher(feed)
  const stop = AbortSignal.any([interrupted, batcher.failed])
  try {
    for (const source of sources) {
      const splitter = lines ? new LineSplitter(source.name) : new BlockSplitter(blockSize)
      for await (const chunk of readChunks(source, stop)) {
        await batcher.add(splitter.push(chunk), stop)
        progress.done = progress.bytes += chunk.length
      }
      await batcher.add(splitter.end(), stop)
      if (splitter instanceof LineSplitter && splitter.foreignLine !== null) {
        const remedy = 'To store UTF-8, convert the input first, as with `iconv -f cp1252 -t utf-8`'
        say(
          `Line ${splitter.foreignLine} of ${source.name} is not UTF-8, and its bytes were kept. ${remedy}`
        )
      }
    }
  } finally {
    // Whole blocks from before a fault are kept, so that what is stored does not depend on timing.
    await batcher.finish()
  }
}
