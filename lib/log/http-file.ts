/** A file on a web server, read by range requests. It only moves bytes: the engine verifies them. */

import { createWriteStream } from 'node:fs'
import type { IncomingMessage } from 'node:http'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { ignore } from './errors.js'
import { HttpError, bodyOf, checkReply, chunksOf, type HttpClient } from './http-client.js'
import * as ranges from './http-ranges.js'
import type { ByteRange, Part } from './http-ranges.js'

/** The first request is for this much, which holds any usual header. */
const FIRST_BYTES = 4096
/** A file up to this size is taken whole from a server that ignores ranges. */
const TINY_BYTES = 256 * 1024
/** Fetching a gap of this size costs less than another request, or than another part of one. */
const REQUEST_GAP = 16 * 1024
const PART_GAP = 256
const MAX_PARTS = 64
/** The waits before each further try, in milliseconds. */
const RETRIES = [0, 250]

export const IGNORES_RANGES =
  'the server ignores range requests, so it would send the whole file. Import it, or use another server'
const CHANGED = 'the file has changed since it was opened. Open it again'
const WRONG_RANGE = 'the server sent another range than the one that was asked for'

export class HttpFile {
  /** Null if a server that ignores ranges does not say. */
  size: number | null = null
  /** Whether no more than the file's start can be read. */
  ignoresRanges = false
  #first: Part = { start: 0, bytes: Buffer.alloc(0) }
  #etag: string | undefined
  #modified: string | undefined
  #takesSeveral = false

  constructor(private readonly client: HttpClient) {}

  /** Learns the file's size and version, with its first bytes. */
  async open(): Promise<void> {
    this.#probe().catch(ignore)
    await this.#retry(async () => {
      const range = ranges.formatRanges([{ start: 0, end: FIRST_BYTES }])
      const reply = await this.client.request('GET', { range })
      if (reply.statusCode === 416) {
        // Only an empty file lacks a first byte.
        this.size = 0
        return void reply.destroy()
      }
      checkReply(reply)
      this.#etag = reply.headers.etag
      this.#modified = reply.headers['last-modified']
      this.size = sizeOf(reply)
      this.#first.bytes =
        reply.statusCode === 206
          ? await this.#rangeOf(reply, { start: 0, end: FIRST_BYTES })
          : await this.#startOf(reply)
    })
  }

  /** The bytes of each of `wanted`, all fetched in one round trip. */
  async read(wanted: ByteRange[]): Promise<Buffer[]> {
    const parts = [this.#first]
    const missing = (gap: number): ByteRange[] =>
      ranges.coalesce(
        wanted.filter((range) => range.end > range.start && !ranges.slice(parts, range)),
        gap
      )
    const several = missing(PART_GAP)
    if (several.length > 0 && this.ignoresRanges) throw new HttpError(IGNORES_RANGES)
    if (this.#takesSeveral && several.length > 1 && several.length <= MAX_PARTS) {
      parts.push(...(await this.#retry(() => this.#fetchSeveral(several))))
      if (missing(0).length > 0) this.#takesSeveral = false
    }
    parts.push(...(await Promise.all(missing(REQUEST_GAP).map((range) => this.#fetch(range)))))
    return wanted.map((range) => ranges.slice(parts, range) ?? Buffer.alloc(0))
  }

  /** Streams the whole file to a new one at `path`. */
  async download(path: string, onBytes: (count: number) => void): Promise<void> {
    const reply = await this.#retry(async () => {
      const reply = await this.client.request('GET', {})
      checkReply(reply)
      return reply
    })
    this.#checkVersion(reply)
    async function* counted(): AsyncGenerator<Buffer> {
      for await (const chunk of chunksOf(reply)) {
        onBytes(chunk.length)
        yield chunk
      }
    }
    const file = createWriteStream(path, { flags: 'wx' })
    const closed = new Promise<void>((resolve) => file.once('close', resolve))
    // The caller deletes the file, which must not be created after that.
    await pipeline(counted, file).finally(() => closed)
  }

  /**
   * Asks whether one request can have several ranges. A server that cannot do that sends the whole
   * file instead, so the question is a HEAD. No read waits for its answer.
   */
  async #probe(): Promise<void> {
    const reply = await this.client.request('HEAD', { range: 'bytes=0-0,1024-1024' })
    const boundary = ranges.boundaryOf(reply.resume().headers['content-type'])
    this.#takesSeveral = reply.statusCode === 206 && boundary !== null
  }

  /** A server may send less than was asked for, and say so. The rest is then asked for again. */
  async #fetch({ start, end }: ByteRange): Promise<Part> {
    const pieces: Buffer[] = []
    for (let next = start; next < end; next += pieces.at(-1)!.length) {
      const rest = { start: next, end }
      pieces.push(await this.#retry(async () => this.#rangeOf(await this.#get([rest]), rest)))
    }
    return { start, bytes: pieces.length === 1 ? pieces[0] : Buffer.concat(pieces) }
  }

  /** Whatever parts of `wanted` the server sends, which may be none. */
  async #fetchSeveral(wanted: ByteRange[]): Promise<Part[]> {
    const reply = await this.client.request('GET', this.#fieldsFor(wanted))
    const boundary = ranges.boundaryOf(reply.headers['content-type'])
    if (reply.statusCode !== 206 || boundary === null) {
      reply.destroy()
      return []
    }
    checkReply(reply)
    this.#checkVersion(reply)
    const limit = wanted.reduce((sum, { start, end }) => sum + end - start + 1024, 0)
    return ranges.parseParts(await bodyOf(reply, limit), boundary, this.size!)
  }

  async #get(wanted: ByteRange[]): Promise<IncomingMessage> {
    const reply = await this.client.request('GET', this.#fieldsFor(wanted))
    if (reply.statusCode === 416) refuse(reply, CHANGED)
    checkReply(reply)
    this.#checkVersion(reply)
    return reply.statusCode === 206 ? reply : refuse(reply, IGNORES_RANGES)
  }

  #fieldsFor(wanted: ByteRange[]): Record<string, string> {
    const range = ranges.formatRanges(wanted)
    // Only a strong tag may be a condition. The others are compared when the reply comes.
    return this.#etag?.startsWith('"') ? { range, 'if-range': this.#etag } : { range }
  }

  #checkVersion(reply: IncomingMessage): void {
    const { etag, 'last-modified': modified } = reply.headers
    const differ = <T>(now?: T | null, before?: T | null): boolean =>
      (now ?? before) !== (before ?? now)
    const hasChanged =
      differ(sizeOf(reply), this.size) ||
      (etag && this.#etag
        ? differ(etag.replace(/^W\//, ''), this.#etag.replace(/^W\//, ''))
        : differ(modified, this.#modified))
    if (hasChanged) refuse(reply, CHANGED)
  }

  /** The body of a reply that has all of `wanted`, or its start. */
  async #rangeOf(reply: IncomingMessage, wanted: ByteRange): Promise<Buffer> {
    const range = ranges.parseContentRange(reply.headers['content-range'])
    if (range?.start !== wanted.start || range.end > wanted.end) refuse(reply, WRONG_RANGE)
    const size = range.end - range.start
    const bytes = await bodyOf(reply, size)
    if (bytes.length > size) throw new HttpError(WRONG_RANGE)
    if (bytes.length < size) throw new HttpError('the server cut its reply short', true)
    return bytes
  }

  /** As much as is kept of a reply with the whole file: all of a tiny one, and else its start. */
  async #startOf(reply: IncomingMessage): Promise<Buffer> {
    const limit = (this.size ?? 0) > TINY_BYTES ? FIRST_BYTES : TINY_BYTES
    const bytes = await bodyOf(reply, limit)
    this.ignoresRanges = bytes.length > limit
    if (!this.ignoresRanges) this.size = bytes.length
    return bytes
  }

  async #retry<T>(attempt: () => Promise<T>): Promise<T> {
    for (const wait of RETRIES) {
      try {
        return await attempt()
      } catch (error) {
        if (!(error instanceof HttpError && error.isPassing) || this.client.isClosed) throw error
      }
      await sleep(wait)
    }
    return attempt()
  }
}

/** The size of the whole file, if `reply` says. */
function sizeOf({ statusCode, headers }: IncomingMessage): number | null {
  if (statusCode === 206) return ranges.parseContentRange(headers['content-range'])?.size ?? null
  const size = Number(headers['content-length'])
  return Number.isSafeInteger(size) ? size : null
}

function refuse(reply: IncomingMessage, reason: string): never {
  reply.destroy()
  throw new HttpError(reason)
}
