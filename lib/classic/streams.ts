/** Hypercore 9's streams. */

import { readRun } from '../feed/read.js'
import { weigh, WRITE_BUFFER_BYTES } from '../feed/streams.js'
import { Readable, Writable } from '../log/packages.js'
import { callBack, type Callback } from './callbacks.js'
import type { Context } from './context.js'
import { valueCodec } from './engine.js'
import type { ReadStreamOptions } from './options.js'
import { get } from './reads.js'

export function createReadStream<T>(context: Context<T>, options: ReadStreamOptions<T>): Readable {
  const { log, session } = context
  const codec = options.valueEncoding ? valueCodec(options.valueEncoding) : context.codec
  const cancel = Symbol('stream')
  let index = options.start ?? 0
  let end =
    typeof options.end === 'number' && options.end !== -1
      ? options.end
      : options.live
        ? Infinity
        : null

  const open = async (): Promise<void> => {
    await context.opening
    if (options.snapshot !== false) end ??= log.length
    if (options.tail) index = log.length
  }
  const read = async (): Promise<void> => {
    void session.begin('read from')
    const last = end ?? log.length
    if (index >= last) return void stream.push(null)
    const blocks = (await readRun(session, index, last)) as Buffer[]
    if (stream.destroying) return
    if (blocks.length === 0) stream.push(await get(context, index++, { ...options, cancel }))
    for (const block of blocks) stream.push(codec.decode(block))
    index += blocks.length
  }
  const stream: Readable = new Readable({
    byteLength: weigh,
    open: (done) => callBack(open(), done),
    read: (done) => callBack(read(), (error) => done(stream.destroying ? null : error)),
    predestroy: () => context.waits.cancel(({ token }) => token === cancel)
  })
  return stream
}

export function createWriteStream(
  append: (values: unknown[], done: Callback) => void,
  maxBlockSize = 0
): Writable {
  const split = (value: Buffer | string): unknown[] =>
    value.length > maxBlockSize
      ? Array.from({ length: Math.ceil(value.length / maxBlockSize) }, (_, part) =>
          value.slice(part * maxBlockSize, (part + 1) * maxBlockSize)
        )
      : [value]
  return new Writable({
    highWaterMark: WRITE_BUFFER_BYTES,
    byteLength: weigh,
    writev: (values, done) =>
      append(maxBlockSize > 0 ? (values as Buffer[]).flatMap(split) : values, done)
  })
}
