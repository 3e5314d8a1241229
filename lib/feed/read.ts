/** A handle's reads: from the log where it can, and else from peers. */

import type { Codec } from '../log/codec.js'
import { ignore } from '../log/errors.js'
import { ownCopy } from '../log/keys.js'
import { hasTime, nextTick, nextTurn } from '../log/pace.js'
import { Goal } from '../replication/goal.js'
import { AWAITED, FORCED } from '../replication/wishes.js'
import { checkIndex } from './checks.js'
import { codecOf, decodeValue } from './encoding.js'
import type { GetOptions, WaitOptions } from './options.js'
import type { Session } from './session.js'
import type { Limits } from './waiting.js'

/** How much one trip to the engine reads. */
const RUN_BYTES = 1 << 20
/** A batch is one array, which a range far past the length would fill the heap with. */
const MAX_BATCH = 1 << 22

export async function get(session: Session, index: number, options?: GetOptions): Promise<unknown> {
  const opening = session.begin('get on')
  if (opening) await opening
  checkIndex(session, index, 'block index')
  options?.signal?.throwIfAborted()
  const codec = options?.valueEncoding ? codecOf(options.valueEncoding) : session.codec
  if (session.onRead !== null) await session.onRead(index, index + 1)

  const { log, layer } = session
  const isOwn = layer !== null && index >= layer.shared
  let block = null
  if (!isOwn) block = log.has(index) ? log.reader.now(index) : null
  else if (session.snapshot === null && !layer.isReleased)
    block = log.reader.now(index, layer.overlay)
  // Callers count on the ticks that they queued, such as a stream's, running before a read ends.
  if (block !== null || !log.has(index)) await (hasTime() ? nextTick() : nextTurn())
  block ??= await fetch(session, index, options)
  if (block === null || options?.raw) return block
  return session.encryption === null
    ? decodeValue(codec, block, log.discoveryKey)
    : decrypt(session, codec, index, block, options)
}

/** The blocks from `start` to `end`, with null for those that are missing and not waited for. */
export async function getBatch(
  session: Session,
  start: number,
  end: number,
  options?: GetOptions
): Promise<unknown[]> {
  await session.begin('get on')
  checkIndex(session, start, 'batch range')
  checkIndex(session, end, 'batch range')
  if (end - start > MAX_BATCH) {
    const message = `A batch has at most ${MAX_BATCH} values, not ${end - start}. Read more as a stream`
    throw session.error('BAD_ARGUMENT', message)
  }
  options?.signal?.throwIfAborted()
  const { log, snapshot } = session
  const shared = Math.min(end, session.layer?.shared ?? end)
  if (
    log.held.firstUnset(start) < shared &&
    !snapshot?.cleared &&
    (options?.wait ?? session.wait)
  ) {
    await download(session, start, shared, session.limits(options), options)
  }
  const values: unknown[] = []
  while (start + values.length < end) {
    const run = await readRun(session, start + values.length, end, options)
    if (run.length === 0) values.push(await get(session, start + values.length, options))
    for (const value of run) values.push(value)
  }
  return values
}

/** The values that are held from `start` on, up to `end` or one trip's worth. It asks no peer. */
export async function readRun(
  session: Session,
  start: number,
  end: number,
  options?: GetOptions
): Promise<unknown[]> {
  const { log, layer } = session
  if (!log.has(start) && start < (layer?.shared ?? Infinity)) return []
  const blocks = await log.reader.run(start, Math.min(end, session.size.length), RUN_BYTES, layer)
  if (session.onRead !== null) await session.onRead(start, start + blocks.length)
  const codec = options?.valueEncoding ? codecOf(options.valueEncoding) : session.codec
  if (options?.raw || (codec === null && session.encryption === null)) return blocks
  const values: unknown[] = []
  try {
    for (const block of blocks) {
      const index = start + values.length
      values.push(
        session.encryption === null
          ? decodeValue(codec, block, log.discoveryKey)
          : await decrypt(session, codec, index, block, options)
      )
    }
  } catch (error) {
    // The values before a bad block are good. The next read starts at it, and fails.
    if (values.length === 0) throw error
  }
  return values
}

/** How many of the blocks from `start` to `end` are held. */
export function count(session: Session, start: number, end: number): number {
  const { log, layer, snapshot } = session
  if (layer === null) return log.held.count(start, end)
  const isExtra = (index: number): boolean =>
    index >= start && index < end && !(index < layer.shared && log.has(index))
  const cleared = [...(snapshot?.cleared?.keys() ?? [])].filter(isExtra).length
  return log.held.count(start, Math.min(end, layer.shared)) + layer.countOwn(start, end) + cleared
}

export async function seek(
  session: Session,
  bytes: number,
  options?: WaitOptions
): Promise<[number, number] | null> {
  await session.begin('seek on')
  checkIndex(session, bytes, 'seek')
  options?.signal?.throwIfAborted()
  const limits = session.limits(options)
  for (;;) {
    const { log, layer, padding } = session
    const { revision } = log
    const found = await log.reader.seek(bytes, padding, layer)
    if (found?.offset !== undefined) return [found.block, found.offset]
    if (log.revision !== revision) continue
    if (!(options?.wait ?? session.wait)) return null
    const [start, end] = found ? [found.block, found.block + found.width] : [log.length, Infinity]
    if (found === null && isLiveBranch(session)) {
      if (bytes > layer!.byteLength - padding * layer!.length) await awaitGrowth(session, limits)
      continue
    }
    checkReachable(session, end)
    await session.waiters.wait(
      session.core!.replicator.wishes.seek(bytes, padding, start, end),
      limits
    )
  }
}

export async function treeHash(
  session: Session,
  length: number,
  options?: WaitOptions
): Promise<Buffer> {
  checkIndex(session, length, 'length')
  const limits = session.limits(options)
  for (;;) {
    const isKnown = length <= session.size.length
    const hash = isKnown ? await session.log.reader.treeHash(length, session.layer) : null
    if (hash !== null) return hash
    if (!(options?.wait ?? session.wait) || (isKnown && session.log.has(length - 1))) {
      throw session.error('INVALID_OPERATION', `The roots for length ${length} are not stored here`)
    }
    // The proof of a block brings the roots of the tree that ends with it.
    await download(session, length - 1, length, limits)
  }
}

async function fetch(
  session: Session,
  index: number,
  options?: GetOptions
): Promise<Buffer | null> {
  const { snapshot } = session
  if (snapshot?.hasLost(index)) checkReachable(session, index + 1)
  const kept = snapshot?.cleared?.get(index)
  if (kept) return ownCopy(kept)
  let limits: Limits | undefined
  for (;;) {
    const { log, layer } = session
    const { revision } = log
    const isOwn = (): boolean => layer !== null && index >= layer.shared
    if (isOwn() ? index < layer!.length : log.has(index)) {
      const cached = limits !== undefined && !isOwn() ? log.reader.now(index) : null
      const block = cached ? ownCopy(cached) : await log.reader.one(index, layer)
      if (block !== null) return block
      // It is being cleared or truncated, and we have yet to hear.
      if (log.revision === revision) await log.queue.run(() => {})
      if (log !== session.log || (isOwn() ? layer!.countOwn(index, index + 1) > 0 : log.has(index)))
        continue
    }
    if (snapshot !== null) checkReachable(session, index + 1)
    if (!(options?.wait ?? session.wait)) return null
    await download(session, index, index + 1, (limits ??= session.limits(options)), options)
  }
}

function isLiveBranch(session: Session): boolean {
  return session.branch !== null && session.snapshot === null
}

async function awaitGrowth(session: Session, limits: Limits): Promise<void> {
  checkReachable(session, 0)
  await session.waiters.wait(new Goal(ignore), { ...limits, awaitsGrowth: true })
}

async function download(
  session: Session,
  start: number,
  end: number,
  limits: Limits,
  options?: GetOptions
): Promise<void> {
  if (isLiveBranch(session) && end > session.branch!.length) return awaitGrowth(session, limits)
  checkReachable(session, end)
  const first = session.log.held.firstUnset(start)
  session.waits++
  options?.onwait?.(first, session.feed)
  session.onwait?.(first, session.feed)
  const tier = options?.force ? FORCED : AWAITED
  const { goal } = session.core!.replicator.wishes.blocks(
    [start, end],
    tier,
    end <= session.size.length
  )
  await session.waiters.wait(goal, limits)
}

/** Throws unless peers could supply this handle with the blocks before `end`. */
function checkReachable(session: Session, end: number): void {
  if (session.closing) throw session.error('SESSION_CLOSED', 'Cannot get on a closed session')
  const shared = session.layer?.shared ?? Infinity
  if (end > shared) {
    throw session.error(
      'SNAPSHOT_NOT_AVAILABLE',
      `The ${session.snapshot ? 'snapshot' : 'branch'} shares only ${shared} blocks with the feed`
    )
  }
}

async function decrypt(
  session: Session,
  codec: Codec<unknown> | null,
  index: number,
  block: Buffer,
  options?: GetOptions
): Promise<unknown> {
  const encryption = session.encryption!
  const core = session.core!
  if (options?.decrypt !== false) await encryption.decrypt(index, block, core)
  return decodeValue(codec, block.subarray(encryption.padding(core, index)), core.discoveryKey)
}
