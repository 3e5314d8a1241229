/** What the gateway answers with, before HTTP's conditions and ranges are applied. */

import { createHash } from 'node:crypto'
import { Failure } from '../../system/errors.js'

export const BYTES = 'application/octet-stream'

export interface Content {
  type: string
  size: number
  /** Without its quotes. Contents with the same tag at the same URL have the same bytes. */
  etag: string
  /** Resolves, before a byte is sent, if the bytes from `start` up to `end` can be read. */
  open(start: number, end: number): Promise<Iterable<Buffer> | AsyncIterable<Buffer>>
}

/** A request that gets a status of its own. No message repeats the URL, which has a key in it. */
export class Refusal extends Failure {
  constructor(
    readonly status: number,
    code: string,
    message: string
  ) {
    super(code, message)
  }
}

export function contentOf(bytes: Buffer, type = BYTES): Content {
  const open = async (start: number, end: number): Promise<Buffer[]> => [bytes.subarray(start, end)]
  return { type, size: bytes.length, etag: tagOf(bytes), open }
}

export function jsonOf(value: object): Content {
  return contentOf(Buffer.from(`${JSON.stringify(value)}\n`), 'application/json')
}

export function tagOf(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest().toString('base64url', 0, 18)
}
