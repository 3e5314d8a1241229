/** Streams over a feed. They are `streamx` streams, as Hypercore's are. */

import { Readable, Writable } from '../log/packages.js'
import { Download } from './download.js'
import type { GetOptions, WaitOptions } from './options.js'
import { checkRange } from './checks.js'
import { get, readRun, seek } from './read.js'
import type { Session } from './session.js'
import { update } from './update.js'
import { cancelAll, type Waiter } from './waiting.js'
import { append } from './write.js'

/** How much a write stream gathers into one batch before it pushes back. */
export const WRITE_BUFFER_BYTES = 1 << 20

/** For `createReadStream`. */
export interface ReadStreamOptions extends WaitOptions {
  /** The first block. Default 0. */
  start?: number
  /** The block after the last. Default: the feed's length. */
  end?: number
  /** Without an `end`, keep waiting for new blocks. */
  live?: boolean
  /** False follows the feed's length while reading, instead of fixing it at the start. */
  snapshot?: boolean
}

/** For `createByteStream`. */
export interface ByteStreamOptions extends WaitOptions {
  /** The first byte. Default 0. */
  byteOffset?: number
  /** How many bytes. Default: the rest of the feed. */
  byteLength?: number
  /** How many blocks to download ahead. Default 32. */
  prefetch?: number
}

/** A readable stream of `T`. */
export interface ReadStream<T> extends Readable {
  /** The values, for `for await`. */
  [Symbol.asyncIterator](): AsyncIterator<T>
}

/** What a value counts for in a stream's buffer. Its object counts too, which keeps batches brief. */
export function weigh(value: unknown): number {
  return value instanceof Uint8Array ? value.length + 768 : 1024
}

/** Gives what `next` does, a run at a time, and cancels its waits when it is destroyed. */
function readable<T>(
  options: WaitOptions,
  source: (limits: GetOptions) => {
    open(): Promise<void>
    next(): Promise<unknown[]>
    close?(): void
  }
): ReadStream<T> {
  const activeRequests: (Waiter | null)[] = []
  const { open, next, close } = source({
    wait: options.wait,
    timeout: options.timeout || undefined,
    activeRequests
  })
  const stream: Readable = new Readable({
    signal: options.signal,
    byteLength: weigh,
    open: (done) => void open().then(() => done(null), done),
    read(done) {
      next().then(
        (values) => {
          if (values.length === 0) stream.push(null)
          for (const value of values) {
            stream.push(value)
            if (value === null) break
          }
          done(null)
        },
        (error) => done(stream.destroying ? null : error)
      )
    },
    predestroy() {
      cancelAll(activeRequests)
      activeRequests.push(null)
      close?.()
    }
  })
  return stream as ReadStream<T>
}

export function createReadStream<T>(
  session: Session,
  options: ReadStreamOptions = {}
): ReadStream<T> {
  let index = options.start ?? 0
  let end =
    typeof options.end !== 'number' || options.end === -1
      ? options.live
        ? Infinity
        : null
      : options.end
  /** The next run, read while this one is consumed. A truncation makes it void. */
  let ahead: { fork: number; values: Promise<unknown[]> } | null = null

  return readable(options, (limits) => ({
    async open() {
      if (end === null || options.live)
        await update(session, { activeRequests: limits.activeRequests })
      await session.begin('read from')
      if (options.snapshot !== false) end ??= session.length
      checkRange(session, index, end ?? 0, 'stream range')
    },
    async next() {
      void session.begin('read from')
      const last = end ?? session.length
      if (index >= last) return []
      const early = ahead?.fork === session.size.fork ? await ahead.values : []
      const run = early.length > 0 ? early : await readRun(session, index, last)
      const values = run.length > 0 ? run : [await get(session, index, limits)]
      index += values.length
      const mayReadAhead = values.length > 1 && index < last && session.onRead === null
      ahead = mayReadAhead
        ? { fork: session.size.fork, values: readRun(session, index, last).catch(() => []) }
        : null
      return values
    }
  }))
}

export function createByteStream(
  session: Session,
  options: ByteStreamOptions = {}
): ReadStream<Buffer> {
  const { byteOffset = 0, prefetch = 32 } = options
  let remaining = options.byteLength ?? -1
  let index = 0
  let skip = 0
  let prefetching: Download | null = null

  return readable(options, (limits) => ({
    async open() {
      if (remaining === -1) await update(session, { activeRequests: limits.activeRequests })
      await session.begin('read from')
      const { length, byteLength } = session.size
      if (remaining === -1)
        remaining = Math.max(byteLength - length * session.padding - byteOffset, 0)
      checkRange(session, byteOffset, remaining, 'byte range')
      let position = remaining > 0 ? await seek(session, byteOffset, limits) : null
      // A peer can shift bytes between two blocks that are both missing. Either block settles that.
      if (position !== null && position[0] < session.size.length && !session.log.has(position[0])) {
        await get(session, position[0], { ...limits, raw: true })
        position = await seek(session, byteOffset, limits)
      }
      if (position === null) remaining = 0
      else [index, skip] = position
    },
    async next() {
      const stale = prefetching
      const wanted = remaining > 0 && (limits.wait ?? session.wait)
      prefetching = wanted
        ? new Download(session, { start: index + 1, length: prefetch, linear: true })
        : null
      stale?.destroy()
      if (remaining === 0) return []
      const block = (await get(session, index++, {
        ...limits,
        valueEncoding: 'binary'
      })) as Buffer | null
      if (block === null) return []
      const bytes = block.subarray(skip, skip + remaining)
      skip = 0
      remaining -= bytes.length
      return [bytes]
    },
    close: () => prefetching?.destroy()
  }))
}

export function createWriteStream(session: Session): Writable {
  return new Writable({
    highWaterMark: WRITE_BUFFER_BYTES,
    byteLength: weigh,
    writev(values, done) {
      append(session, values).then(() => done(null), done)
    }
  })
}
