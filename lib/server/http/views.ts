/** The views of a feed. Each shows what is stored, as it is stored, and asks no peer for anything. */

import { count, get, readRun, seek, treeHash } from '../../feed/read.js'
import type { Session } from '../../feed/session.js'
import { fromAddon } from '../../log/errors.js'
import { emptyRequest } from '../../replication/messages.js'
import { BYTES, Refusal, contentOf, jsonOf, tagOf, type Content } from './content.js'

export function info(session: Session): Content {
  const { log } = session
  const { length, byteLength, fork, contiguousLength } = log
  return jsonOf({
    discoveryKey: log.discoveryKey!.toString('hex'),
    length,
    byteLength,
    blocksHeld: log.held.count(0, length),
    contiguousLength,
    fork
  })
}

export async function block(session: Session, index: number): Promise<Content> {
  const bytes = session.log.has(index) ? await session.log.reader.one(index, null) : null
  if (bytes === null) throw notHeld(`Block ${index} is`)
  return contentOf(bytes)
}

/** The message that a new peer would get for the block: it, its way to the roots, and their signature. */
export async function proof({ log }: Session, index: number): Promise<Content> {
  if (!log.has(index)) throw notHeld(`Block ${index} is`)
  const request = {
    ...emptyRequest(0, log.fork),
    block: { index, nodes: 0 },
    upgrade: { start: 0, length: log.length },
    manifest: true
  }
  const [{ message, afterFlush, error }] = await log.gate.call((native) =>
    log.speaksDat
      ? native.serveDat([{ index, bytes: 0, hash: false, nodes: 0 }], 0, 0)
      : native.serve([request], 0, 0)
  )
  if (error) throw fromAddon(error, log.discoveryKey)
  if (!message) throw notHeld(`The proof of block ${index} is`)
  if (afterFlush) await log.sync()
  return contentOf(message)
}

/** All blocks end to end. `session` is a snapshot, so the bytes stay those of the tag. */
export async function bytes(session: Session): Promise<Content> {
  const { length, byteLength: size } = session.size
  // The tree hash of a static feed is its key, so it is hashed again.
  const etag = tagOf(await treeHash(session, length))
  const open = async (start: number, end: number): ReturnType<Content['open']> => {
    if (start === end) return []
    const [first, last] = [await seek(session, start), await blockWith(session, end - 1)]
    if (first === null || last === null || count(session, first[0], last + 1) <= last - first[0]) {
      throw notHeld(`Some of the bytes from ${start} to ${end - 1} are`)
    }
    return read(session, first, last + 1, end - start)
  }
  return { type: BYTES, size, etag, open }
}

/** A seek may stop at an empty block before the one that has the byte. */
async function blockWith(session: Session, byte: number): Promise<number | null> {
  const found = await seek(session, byte)
  if (found === null) return null
  let [index] = found
  while (found[1] === 0 && ((await get(session, index)) as Buffer | null)?.length === 0) index++
  return index
}

async function* read(
  session: Session,
  [index, skip]: [number, number],
  end: number,
  remaining: number
): AsyncGenerator<Buffer> {
  while (remaining > 0) {
    const blocks = (await readRun(session, index, end)) as Buffer[]
    if (blocks.length === 0) throw notHeld(`Block ${index} is`)
    const run = blocks.length === 1 ? blocks[0] : Buffer.concat(blocks)
    const chunk = run.subarray(skip, skip + remaining)
    index += blocks.length
    remaining -= chunk.length
    skip = 0
    yield chunk
  }
}

export function notHeld(subject: string): Refusal {
  return new Refusal(404, 'BLOCK_NOT_AVAILABLE', `${subject} not held here`)
}
