/** `ferrocore clone`: copies a feed from its peers, verifying each block. */

import type { Socket } from 'node:net'
import { Option, type Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import { parseKey } from '../../log/keys.js'
import { formatAddress, type Address } from '../../network/address.js'
import { watchConflicts } from '../../network/conflicts.js'
import { FIRST_RETRY_MS, dial, nextRetry } from '../../network/tcp.js'
import { parseAddress, parseIndex, parseSeconds } from '../arguments.js'
import { Interrupted, UsageError, codeOf, describe, withOutcome } from '../errors.js'
import { create, openExisting } from '../folder.js'
import {
  complete,
  firstGap,
  pause,
  type Supply,
  type TransferOptions
} from '../network/completion.js'
import { watchDownloads } from '../network/faults.js'
import { SwarmTransfer, bootstrapOption, checkBootstrap } from '../network/swarm-transfer.js'
import { Transfer } from '../network/transfer.js'
import { formatAmount, formatCount, formatPace, formatSize } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { say } from '../terminal/output.js'
import { withProgress, type Progress } from '../terminal/progress.js'

/** The failures that the same command may get past. */
const RESUMABLE = ['CONNECTION_LOST', 'REQUEST_TIMEOUT', 'INTERRUPTED', 'WRITE_FAILED']
/** In seconds. Finding a peer, and getting through to it, takes longer than dialling one. */
const [TCP_TIMEOUT, SWARM_TIMEOUT] = [10, 30]

interface Options {
  from?: Address
  swarm?: boolean
  bootstrap?: Address[]
  start: number
  end?: number
  live?: boolean
  format?: 'hypercore' | 'sleep'
  timeout?: number
}

export function defineClone(program: Command, stop: AbortSignal): void {
  program
    .command('clone')
    .description('copy a feed from its peers, or resume a copy, verifying every block')
    .argument('<key>', 'hex, z-base-32, or a hyper://, dat:// or pear:// link')
    .argument('<dir>', 'the folder for the copy')
    .option('--from <host:port>', 'the peer; IPv6 goes in brackets', (text) => parseAddress(text))
    .addOption(new Option('--swarm', 'find the peers on Hyperswarm').conflicts('from'))
    .addOption(bootstrapOption())
    .option('--start <index>', 'the first block to fetch', parseIndex, 0)
    .option('--end <index>', 'the block after the last (default: the length)', parseIndex)
    .addOption(
      new Option(
        '--format <format>',
        "a new copy's format; sleep for a peer of Hypercore 9"
      ).choices(['hypercore', 'sleep'])
    )
    .addOption(
      new Option('--live', 'keep following the feed, and reconnect, until stopped').conflicts('end')
    )
    .option(
      '--timeout <seconds>',
      `how long to wait without progress (default: ${TCP_TIMEOUT}, or ${SWARM_TIMEOUT} with --swarm)`,
      parseSeconds
    )
    .addHelpText(
      'after',
      examples(
        'ferrocore clone KEY ./copy --from 127.0.0.1:7000',
        'ferrocore clone KEY ./copy --swarm --start 1000 --end 2000',
        "ferrocore clone hyper://KEY ./copy --from '[::1]:7000' --live"
      )
    )
    .action((key: string, dir: string, options: Options) =>
      clone(keyOf(key), dir, checked(options), stop)
    )
}

function checked(options: Options): Options {
  const { from, swarm, start, end = Infinity } = options
  if (!from && !swarm) throw new UsageError('Say where the peers are: --from HOST:PORT, or --swarm')
  checkBootstrap(options)
  if (start > end) throw new UsageError(`--start ${start} lies after --end ${end}`)
  return options
}

/** Commander would repeat a bad argument, and a key with one wrong character is still a secret. */
function keyOf(text: string): Buffer {
  try {
    return parseKey(text)
  } catch (error) {
    throw new UsageError(describe(error))
  }
}

async function clone(key: Buffer, dir: string, options: Options, stop: AbortSignal): Promise<void> {
  const { from, start, end, live = false } = options
  const name = from ? formatAddress(from) : null
  const timeoutMs = 1000 * (options.timeout ?? (from ? TCP_TIMEOUT : SWARM_TIMEOUT))
  const startedAt = performance.now()
  // Unless it is live, a copy keeps to one length, or a busy writer could outrun it for ever.
  const feedOptions = { key, format: options.format, eagerUpgrade: live }
  let destination = await openExisting(dir, feedOptions)
  let socket: Socket | undefined
  try {
    if (from) socket = await dial(from, timeoutMs, stop)
    destination ??= await create(dir, feedOptions)
    const { feed } = destination
    const ended = AbortSignal.any([stop, watchConflicts(feed), watchDownloads(feed, name)])
    const transfer = { name: name ?? 'The swarm', timeoutMs, stop: ended, start, end }
    if (live) feed.download({ start, linear: true })
    if (live && socket) await follow(feed, socket, from!, transfer)
    const supply = socket
      ? new Transfer(feed, socket, transfer)
      : new SwarmTransfer(feed, options.bootstrap ?? [], transfer)
    await copy(feed, supply, live, transfer)
    const amount =
      start === 0 && end === undefined
        ? formatAmount(feed.length, feed.byteLength)
        : `${(end ?? feed.length) - start} of ${formatCount(feed.length, 'block')}`
    await feed.close()
    const { bytesRead } = supply
    say(
      `Cloned ${amount}. Received ${formatSize(bytesRead)} in ${formatPace(bytesRead, startedAt)}`
    )
  } catch (error) {
    socket?.destroy()
    const holdings = destination && (await holdingsOf(destination.feed))
    await destination?.abandon().catch(ignore)
    if (live && error instanceof Interrupted)
      return say(`Stopped. ${holdings ?? 'Nothing is held'}`)
    if (holdings === null) throw error
    const advice = RESUMABLE.includes(codeOf(error)) ? '. Run the same command again to resume' : ''
    throw withOutcome(error, holdings + advice)
  }
}

async function copy(
  feed: Feed,
  supply: Supply,
  isLive: boolean,
  options: TransferOptions,
  onMet = ignore
): Promise<void> {
  try {
    await supply.meet()
    onMet()
    if (isLive) say(`Following ${options.name.replace(/^The /, 'the ')}`)
    const work = isLive ? supply.follow() : complete(feed, supply, options)
    await withProgress(() => progressOf(feed, supply, options), work)
  } finally {
    await supply.close()
  }
}

/** Only the first connection has to work: its failure most likely means a wrong key or address. */
async function follow(
  feed: Feed,
  first: Socket,
  from: Address,
  options: TransferOptions
): Promise<never> {
  const { timeoutMs, stop } = options
  let hasMet = false
  for (let retryMs = FIRST_RETRY_MS; ; retryMs = nextRetry(retryMs)) {
    try {
      const socket = hasMet ? await dial(from, timeoutMs, stop) : first
      await copy(feed, new Transfer(feed, socket, options), true, options, () => {
        hasMet = true
        retryMs = FIRST_RETRY_MS
      })
    } catch (error) {
      stop.throwIfAborted()
      if (!hasMet) throw error
      say(`${describe(error).replace(/([^?])$/, '$1.')} Trying again in ${retryMs / 1000} s`)
    }
    await pause(retryMs, stop)
  }
}

/** Blocks are fetched in order, so the first gap is as far as the copy has come. */
function progressOf(feed: Feed, { bytesRead }: Supply, options: TransferOptions): Progress {
  const { start, end = feed.length } = options
  const reached = firstGap(feed, start)
  return { bytes: bytesRead, done: reached - start, total: reached < end ? end - start : null }
}

/** Null if there is nothing to tell of. */
async function holdingsOf(feed: Feed): Promise<string | null> {
  if (feed.length === 0 || !feed.readable) return null
  return `The copy holds ${await feed.count(0, feed.length)} of ${formatCount(feed.length, 'block')}`
}
