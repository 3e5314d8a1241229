/** `ferrocore clone`: copies a feed from a peer, verifying each block. */

import type { Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { Option, type Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import { parseKey } from '../../log/keys.js'
import { parseSeconds } from '../arguments.js'
import { Interrupted, UsageError, codeOf, describe, withOutcome } from '../errors.js'
import { create, openExisting } from '../folder.js'
import { formatAddress, parseAddress, type Address } from '../network/address.js'
import { dial } from '../network/connection.js'
import { watchConflicts, watchDownloads } from '../network/faults.js'
import { Transfer, type TransferOptions } from '../network/transfer.js'
import { formatAmount, formatCount, formatPace, formatSize } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { say } from '../terminal/output.js'
import { withProgress, type Progress } from '../terminal/progress.js'
import { unlessStopped } from '../terminal/signals.js'

const FIRST_RETRY_MS = 250
const LAST_RETRY_MS = 30_000
/** The failures that the same command may get past. */
const RESUMABLE = ['CONNECTION_LOST', 'REQUEST_TIMEOUT', 'INTERRUPTED', 'WRITE_FAILED']

interface Options {
  from: Address
  live?: boolean
  format?: 'hypercore' | 'sleep'
  timeout: number
}

export function defineClone(program: Command, stop: AbortSignal): void {
  program
    .command('clone')
    .description('copy a feed from a peer, or resume a copy, verifying every block')
    .argument('<key>', 'hex, z-base-32, or a hyper://, dat:// or pear:// link')
    .argument('<dir>', 'the folder for the copy')
    .requiredOption('--from <host:port>', 'the peer; IPv6 goes in brackets', parseAddress)
    .addOption(
      new Option(
        '--format <format>',
        "a new copy's format; sleep for a peer of Hypercore 9"
      ).choices(['hypercore', 'sleep'])
    )
    .option('--live', 'keep following the feed, and reconnect, until stopped')
    .option(
      '--timeout <seconds>',
      'how long to wait for a peer that sends nothing',
      parseSeconds,
      10
    )
    .addHelpText(
      'after',
      examples(
        'ferrocore clone KEY ./copy --from 127.0.0.1:7000',
        "ferrocore clone hyper://KEY ./copy --from '[::1]:7000' --live"
      )
    )
    .action((key: string, dir: string, options: Options) => clone(keyOf(key), dir, options, stop))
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
  const { from, live = false } = options
  const name = formatAddress(from)
  const timeoutMs = 1000 * options.timeout
  const startedAt = performance.now()
  // Unless it is live, a copy keeps to one length, or a busy writer could outrun it for ever.
  const feedOptions = { key, format: options.format, eagerUpgrade: live }
  let destination = await openExisting(dir, feedOptions)
  let socket: Socket | undefined
  try {
    socket = await dial(from, timeoutMs, stop)
    destination ??= await create(dir, feedOptions)
    const { feed } = destination
    const ended = AbortSignal.any([stop, watchConflicts(feed), watchDownloads(feed, name)])
    const transferOptions = { name, timeoutMs, stop: ended }
    if (live) await follow(feed, socket, from, transferOptions)
    else await copy(feed, socket, transferOptions)
    const amount = formatAmount(feed.length, feed.byteLength)
    await feed.close()
    const { bytesRead } = socket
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

async function copy(feed: Feed, socket: Socket, options: TransferOptions): Promise<void> {
  const transfer = new Transfer(feed, socket, options)
  try {
    await transfer.meet()
    await withProgress(() => progressOf(feed, socket.bytesRead), transfer.complete())
  } finally {
    transfer.close()
  }
}

/** Only the first connection has to work: its failure most likely means a wrong key or address. */
async function follow(
  feed: Feed,
  first: Socket,
  from: Address,
  options: TransferOptions
): Promise<never> {
  const { name, timeoutMs, stop } = options
  feed.download({ linear: true })
  let hasMet = false
  let retryMs = FIRST_RETRY_MS
  for (;;) {
    let transfer: Transfer | undefined
    try {
      const socket = hasMet ? await dial(from, timeoutMs, stop) : first
      transfer = new Transfer(feed, socket, options)
      await transfer.meet()
      hasMet = true
      retryMs = FIRST_RETRY_MS
      say(`Following ${name}`)
      await withProgress(() => progressOf(feed, socket.bytesRead), transfer.follow())
    } catch (error) {
      stop.throwIfAborted()
      if (!hasMet) throw error
      say(`${describe(error).replace(/([^?])$/, '$1.')} Trying again in ${retryMs / 1000} s`)
    } finally {
      transfer?.close()
    }
    await unlessStopped(sleep(retryMs), stop)
    retryMs = Math.min(2 * retryMs, LAST_RETRY_MS)
  }
}

/** Blocks are fetched in order, so the first gap is as far as the copy has come. */
function progressOf({ contiguousLength, length }: Feed, bytes: number): Progress {
  return { bytes, done: contiguousLength, total: contiguousLength < length ? length : null }
}

/** Null if there is nothing to tell of. */
async function holdingsOf(feed: Feed): Promise<string | null> {
  if (feed.length === 0 || !feed.readable) return null
  return `The copy holds ${await feed.count(0, feed.length)} of ${formatCount(feed.length, 'block')}`
}
