/** Downloads a range of a feed from whatever supplies it, and says why if that cannot be finished. */

import type { Download } from '../../feed/download.js'
import type { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import type { Peer } from '../../replication/partner.js'
import { rest } from '../../system/abort.js'
import { CommandError } from '../errors.js'

export const POLL_MS = 20
/** Less than this may be only keep-alive messages. More is part of a large block on a slow link. */
const PROGRESS_BYTES = 4096

export interface TransferOptions {
  /** What messages call the other end. */
  name: string
  /** How long to wait when nothing is happening. */
  timeoutMs: number
  stop: AbortSignal
  start: number
  /** Default: the feed's length. */
  end?: number
}

/** Where a copy's peers come from. */
export interface Supply {
  readonly bytesRead: number
  /** Whether every peer that is to be expected has been heard. */
  readonly isSettled: boolean
  /** Resolves once a peer has shown that it has the feed, and has said how long that is. */
  meet(): Promise<void>
  /** Throws if nothing more can come. */
  check(): void
  /** Never resolves: it rejects when nothing more can come, or on being stopped. */
  follow(): Promise<never>
  close(): Promise<void> | void
}

interface Claim {
  fork: number
  length: number
}

/** Resolves once the range is held, in a feed that is at least as long as any peer first said. */
export async function complete(
  feed: Feed,
  supply: Supply,
  options: TransferOptions
): Promise<void> {
  const { start } = options
  const claims = new Map<Peer, Claim>()
  let wanted: { download: Download; state: string } | null = null
  let last = { state: '', bytes: 0, at: 0 }
  let isUpdating = false
  for (;;) {
    const goal = goalOf(feed, claims)
    const { fork, length } = feed
    const end = Math.min(options.end ?? length, length)
    const isBehind = compare(feed, goal) < 0
    if (!isBehind && supply.isSettled) {
      checkRange(options, length)
      if (firstGap(feed, start) >= end) return
    }
    supply.check()
    if (isBehind && !isUpdating) {
      isUpdating = true
      feed.update({ wait: true, force: true }).then(() => (isUpdating = false), ignore)
    }
    if (wanted?.state !== `${fork} ${length}`) {
      const download = feed.download({ start, end, linear: true })
      wanted?.download.destroy()
      wanted = { download, state: `${fork} ${length}` }
    }

    const held = await feed.count(start, Math.max(start, end))
    const state = `${wanted.state} ${held} ${supply.isSettled}`
    const now = { state, bytes: supply.bytesRead, at: performance.now() }
    if (now.state !== last.state || now.bytes - last.bytes >= PROGRESS_BYTES) last = now
    else if (now.at - last.at > options.timeoutMs) throw stalled(feed, goal, held, options)
    await pause(POLL_MS, options.stop)
  }
}

export function firstGap(feed: Feed, from: number): number {
  return feed.opened ? feed['inner'].log.held.firstUnset(from) : from
}

export async function pause(milliseconds: number, stop: AbortSignal): Promise<void> {
  await rest(milliseconds, stop)
  stop.throwIfAborted()
}

/** The furthest that any peer was when it first spoke of its present fork. */
function goalOf(feed: Feed, claims: Map<Peer, Claim>): Claim {
  for (const peer of feed.peers) {
    if (peer.syncState === 'connecting' || claims.get(peer)?.fork === peer.remoteFork) continue
    claims.set(peer, { fork: peer.remoteFork, length: peer.remoteLength })
  }
  return [...claims.values()].sort(compare).at(-1) ?? { fork: feed.fork, length: Infinity }
}

function compare(left: Claim, right: Claim): number {
  return left.fork - right.fork || left.length - right.length
}

function checkRange({ start, end = start }: TransferOptions, length: number): void {
  if (end <= length) return
  const message = `Block ${end > start ? end - 1 : start} lies past the end of the feed`
  throw new CommandError('OUT_OF_RANGE', message)
}

function stalled(feed: Feed, goal: Claim, held: number, options: TransferOptions): CommandError {
  const { name, timeoutMs, start, end = Math.max(feed.length, goal.length) } = options
  if (feed.peers.length === 0) return new CommandError('CONNECTION_LOST', 'Every peer has left')
  if (goal.fork !== feed.fork) {
    const message = `${name} is on fork ${goal.fork}, and has nothing for this copy on fork ${feed.fork}`
    return new CommandError('BLOCK_NOT_AVAILABLE', message)
  }
  const gap = firstGap(feed, start)
  if (gap >= end || feed.peers.some((peer) => peer.remoteContiguousLength > gap)) {
    return new CommandError('REQUEST_TIMEOUT', `${name} was silent for ${timeoutMs / 1000} s`)
  }
  const message = `${name} lacks block ${gap} (${end - start - held} missing in all)`
  return new CommandError('BLOCK_NOT_AVAILABLE', message)
}
