/** `ferrocore cat`: writes a feed's blocks to standard output. */

import { fstatSync } from 'node:fs'
import type { Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { parseIndex } from '../arguments.js'
import { CommandError, UsageError } from '../errors.js'
import { SOURCE_HELP, keyOption, readSource, type SourceOptions } from '../source.js'
import { formatCount } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { print } from '../terminal/output.js'
import { withProgress, type Progress } from '../terminal/progress.js'
import { unlessStopped } from '../terminal/signals.js'

const WRITE_BYTES = 1 << 20
const LF = 0x0a

interface Options {
  lines?: boolean
  start?: number
  end?: number
}

export function defineCat(program: Command, stop: AbortSignal): void {
  program
    .command('cat')
    .description("write a feed's blocks to standard output")
    .argument('<source>', SOURCE_HELP)
    .option('--lines', 'end each block with a line feed')
    .option('--start <index>', 'the first block, counting from 0', parseIndex)
    .option('--end <index>', 'the block after the last', parseIndex)
    .addOption(keyOption())
    .addHelpText(
      'after',
      examples(
        'ferrocore cat ./feed > video.mp4',
        'ferrocore cat ./log --lines --start 10 --end 20',
        'ferrocore cat https://example.com/sleep.dat --key KEY --start 10 --end 11'
      )
    )
    .action((source: string, options: Options & SourceOptions) =>
      readSource(source, options, stop, (feed) => cat(feed, options, stop))
    )
}

async function cat(feed: Feed, options: Options, stop: AbortSignal): Promise<void> {
  const { start = 0, end = feed.length, lines = false } = options
  await checkRange(feed, start, end)
  const progress: Progress = { bytes: 0, done: 0, total: end - start }
  // A read may be waiting for a server.
  const work = unlessStopped(copy(feed, { start, end, lines }, progress, stop), stop)
  // Output that is not going to a file may reach the terminal, where a bar would garble it.
  await (fstatSync(1).isFile() ? withProgress(() => progress, work) : work)
}

/** It runs before anything is written, so that a part is never taken for the whole. */
async function checkRange(feed: Feed, start: number, end: number): Promise<void> {
  if (Math.max(start, end) > feed.length) {
    const option = start > feed.length ? `--start ${start}` : `--end ${end}`
    const message = `${option} is past the end of the feed, which has ${formatCount(feed.length, 'block')}`
    throw new CommandError('OUT_OF_RANGE', message)
  }
  if (start > end) throw new UsageError(`--start ${start} comes after --end ${end}`)
  const missing = end - start - (await feed.count(start, end))
  if (missing === 0) return

  let [first, last] = [start, end - 1]
  while (first < last) {
    const middle = Math.floor((first + last) / 2)
    if (await feed.has(first, middle + 1)) first = middle + 1
    else last = middle
  }
  throw new CommandError(
    'BLOCK_NOT_AVAILABLE',
    `Block ${first} is not held here (${missing} missing in all). Clone the rest, or choose a range with --start and --end`
  )
}

async function copy(
  feed: Feed,
  { start, end, lines }: Required<Options>,
  progress: Progress,
  stop: AbortSignal
): Promise<void> {
  // Small blocks share a write.
  const space = Buffer.allocUnsafe(WRITE_BYTES)
  let filled = 0
  const write = async (bytes: Buffer): Promise<void> => {
    if (bytes.length > 0) await unlessStopped(print(bytes), stop)
    progress.bytes += bytes.length
  }
  for await (const block of feed.createReadStream({ start, end, wait: false })) {
    if (filled + block.length >= space.length) {
      await write(space.subarray(0, filled))
      filled = 0
    }
    if (block.length >= space.length) {
      await write(block)
    } else {
      space.set(block, filled)
      filled += block.length
    }
    if (lines) space[filled++] = LF
    progress.done++
    stop.throwIfAborted()
  }
  await write(space.subarray(0, filled))
  if (progress.done < end - start) {
    throw new CommandError('BLOCK_NOT_AVAILABLE', `Cannot read block ${start + progress.done}`)
  }
}
