/** Sends a content as RFC 9110 says: conditions, ranges and HEAD. */

import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import type { IncomingMessage, ServerResponse } from 'node:http'
import type rangeParser from 'range-parser'
import type { ByteRange } from '../../log/http-ranges.js'
import { load } from '../../log/packages.js'
import { Refusal, type Content } from './content.js'

const parseRange = load<typeof rangeParser>('range-parser')

/** A request for more ranges than this gets the whole. */
const MAX_RANGES = 64

type Piece = Awaited<ReturnType<Content['open']>>

/** Rejects once `hungUp` aborts, if the body is not all written by then. */
export async function respond(
  request: IncomingMessage,
  response: ServerResponse,
  content: Content,
  hungUp: AbortSignal
): Promise<void> {
  const { size, type } = content
  const { headers } = request
  const etag = `"${content.etag}"`
  if (headers['if-match'] !== undefined && !matches(headers['if-match'], [etag])) {
    throw new Refusal(412, 'PRECONDITION_FAILED', 'It has changed')
  }
  if (matches(headers['if-none-match'] ?? '', [etag, `W/${etag}`])) {
    return void response.writeHead(304, { etag }).end()
  }
  const ranges = (headers['if-range'] ?? etag) === etag ? rangesOf(headers.range, size) : null
  if (ranges?.length === 0) {
    response.setHeader('content-range', `bytes */${size}`)
    throw new Refusal(416, 'OUT_OF_RANGE', `It has ${size} bytes`)
  }

  const boundary = ranges !== null && ranges.length > 1 ? randomUUID() : null
  const describe = ({ start, end }: ByteRange): string => `bytes ${start}-${end - 1}/${size}`
  const pieces: Piece[] = []
  let length = 0
  const write = (text: string): void => {
    pieces.push([Buffer.from(text)])
    length += text.length
  }
  for (const range of ranges ?? [{ start: 0, end: size }]) {
    if (boundary) {
      write(`--${boundary}\r\nContent-Type: ${type}\r\nContent-Range: ${describe(range)}\r\n\r\n`)
    }
    pieces.push(await content.open(range.start, range.end))
    length += range.end - range.start
    if (boundary) write('\r\n')
  }
  if (boundary) write(`--${boundary}--\r\n`)

  response.writeHead(ranges === null ? 200 : 206, {
    etag,
    'accept-ranges': 'bytes',
    'content-length': length,
    'content-type': boundary ? `multipart/byteranges; boundary=${boundary}` : type,
    ...(ranges?.length === 1 && { 'content-range': describe(ranges[0]) })
  })
  if (request.method !== 'HEAD') await send(pieces, response, hungUp)
  response.end()
}

/** A response that waits behind another never hears of its socket's end, so `pipeline` would hang. */
async function send(pieces: Piece[], response: ServerResponse, hungUp: AbortSignal): Promise<void> {
  for (const piece of pieces) {
    for await (const chunk of piece) {
      hungUp.throwIfAborted()
      if (!response.write(chunk)) await once(response, 'drain', { signal: hungUp })
    }
  }
}

function matches(field: string, tags: string[]): boolean {
  return field.split(',').some((tag) => tag.trim() === '*' || tags.includes(tag.trim()))
}

/** Null if the whole is to be sent, and empty if no range can be satisfied. */
function rangesOf(field: string | undefined, size: number): ByteRange[] | null {
  if (field === undefined || !/^bytes=/i.test(field)) return null
  // A suffix that is longer than the whole means the whole, which the parser does not know.
  const clamped = field.replace(/(?<=[=,]\s*-)\d+/g, (count) => `${Math.min(Number(count), size)}`)
  const parsed = parseRange(size, clamped, { combine: true })
  if (parsed === -1) return []
  if (parsed === -2 || parsed.length > MAX_RANGES) return null
  return parsed.map(({ start, end }) => ({ start, end: end + 1 }))
}
