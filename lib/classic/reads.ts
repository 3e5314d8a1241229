/** The classic calls that may have to wait for peers. */

import { once } from 'node:events'
import { ignore } from '../log/errors.js'
import { failure } from './callbacks.js'
import type { Context } from './context.js'
import { valueCodec } from './engine.js'
import type { GetOptions, Range, SeekOptions, UpdateOptions, WaitOptions } from './options.js'
import type { Wait } from './waits.js'

/** Emitted by a classic feed's engine whenever a peer has grown. */
export const PEER_GREW = Symbol('peer grew')

export async function get<T>(
  context: Context<T>,
  index: number,
  options: GetOptions<T>
): Promise<T> {
  const { feed, log, waits } = context
  const codec = options.valueEncoding ? valueCodec(options.valueEncoding) : context.codec
  if (feed.opened && log.has(index)) {
    const block = await feed.get(index, { wait: false })
    if (block !== null) return codec.decode(block)
  }
  const wait: Wait = { start: index, end: index + 1, token: options.cancel }
  const obstacle = (): Error | null =>
    log.has(index) || waits.isOffered(index, index + 1)
      ? null
      : failure('BLOCK_NOT_AVAILABLE', 'Block not available from peers')
  let { onwait } = options
  const onWait = (): void => {
    watchIfAsked(context, wait, options, 'get', obstacle)
    onwait?.(index)
    onwait = null
  }
  const block = await waits.run(wait, async (signal) => {
    await context.opening
    return feed.get(index, { signal, wait: options.wait, timeout: options.timeout, onwait: onWait })
  })
  if (block === null) throw failure('BLOCK_NOT_AVAILABLE')
  return codec.decode(block)
}

export async function getBatch<T>(
  context: Context<T>,
  start: number,
  end: number,
  options: GetOptions<T>
): Promise<T[]> {
  const codec = options.valueEncoding ? valueCodec(options.valueEncoding) : context.codec
  const blocks = await context.waits.run({ start, end, cancelled: 'ECANCELED' }, async (signal) => {
    await context.opening
    const isHopeless = options.wait === false && context.log.held.firstUnset(start) < end
    return isHopeless
      ? [null]
      : context.feed.getBatch(start, end, { signal, wait: options.wait, timeout: options.timeout })
  })
  if (blocks.includes(null)) throw failure('BLOCK_NOT_AVAILABLE')
  return blocks.map((block) => codec.decode(block!))
}

export async function seek<T>(
  context: Context<T>,
  bytes: number,
  options: SeekOptions
): Promise<[number, number]> {
  const { feed, log, waits } = context
  const wait: Wait = { start: options.start ?? 0, end: options.end || Infinity }
  const obstacle = async (): Promise<Error | null> => {
    const found = await log.reader.seek(bytes, 0, null)
    const [start, end] = found ? [found.block, found.block + found.width] : [log.length, Infinity]
    const isInReach = found?.offset !== undefined || waits.isOffered(start, end)
    return isInReach ? null : failure('BLOCK_NOT_AVAILABLE', 'Seek not available from peers')
  }
  const position = await waits.run(wait, async (signal) => {
    await context.opening
    watchIfAsked(context, wait, options, 'get', obstacle)
    return feed.seek(bytes, { signal, wait: options.wait })
  })
  if (position === null) throw failure('BLOCK_NOT_AVAILABLE', 'Unable to seek to this offset')
  return position
}

export function update<T>(context: Context<T>, options: UpdateOptions): Promise<void> {
  const { feed, log, waits } = context
  const wait: Wait = { start: -1, end: -1 }
  const none = (): Error => failure('BLOCK_NOT_AVAILABLE', 'No update available from peers')
  return waits.run(wait, async (signal) => {
    await context.opening
    const length =
      options.minLength === undefined || options.minLength === -1
        ? log.length + 1
        : options.minLength
    const isOffered = (): boolean => waits.isOffered(length - 1, Infinity)
    if (log.length < length && (options.ifAvailable ?? context.options.ifAvailable)) {
      const isPointless = context.expectedLength > -1 && context.expectedLength <= log.length
      if (isPointless || (feed.writable && !options.force)) throw none()
    }
    watchIfAsked(context, wait, options, 'update', () =>
      log.length >= length || isOffered() ? null : none()
    )
    const { replicator } = context.session.core!
    while (log.length < length) {
      void context.session.begin('update')
      const isAsked = isOffered()
      if (isAsked) replicator.latestBlock = options.hash === false
      const hasGrown = isAsked && (await feed.update({ signal, wait: true, force: true }))
      if (isAsked) replicator.latestBlock = false
      if (!hasGrown && log.length < length) await news(context, signal)
    }
  })
}

/** Resolves once the range is held. `token` is what `undownload` finds it by. */
export function download<T>(context: Context<T>, token: Range): Promise<void> {
  const { blocks, linear, hash } = token
  const [start, end] = [token.start ?? 0, token.end && token.end !== -1 ? token.end : Infinity]
  return context.waits.run({ start, end, token, cancelled: 'ECANCELED' }, async (signal) => {
    await context.opening
    void context.session.begin('download to')
    if (hash) return downloadHashes(context, start, end, signal)
    const isDone = await context.feed.download({ start, end, blocks, linear, signal }).done()
    if (!isDone) throw failure('SESSION_CLOSED')
  })
}

async function downloadHashes<T>(
  { session, log }: Context<T>,
  start: number,
  end: number,
  signal: AbortSignal
): Promise<void> {
  for (let index = start; index < end; index++) {
    while ((await log.gate.call((native) => native.node(2 * index))) === null) {
      await session.waiters.wait(session.core!.replicator.wishes.seek(0, 0, index, index + 1), {
        signal
      })
    }
  }
}

/** Resolves when the feed or a peer has grown. */
async function news<T>({ feed }: Context<T>, signal: AbortSignal): Promise<void> {
  const heard = new AbortController()
  const options = { signal: AbortSignal.any([signal, heard.signal]) }
  await Promise.race(['append', PEER_GREW].map((event) => once(feed, event, options))).catch(ignore)
  heard.abort()
  signal.throwIfAborted()
}

function watchIfAsked<T>(
  { options: defaults, waits }: Context<T>,
  wait: Wait,
  options: WaitOptions,
  kind: 'get' | 'update',
  obstacle: Wait['obstacle']
): void {
  if (!(options.ifAvailable ?? defaults.ifAvailable)) return
  if (defaults.timeouts) defaults.timeouts[kind](() => waits.watch(wait, obstacle))
  else waits.watch(wait, obstacle)
}
