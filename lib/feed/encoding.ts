/** Turns an application's values into blocks, and back. */

import { decode, type Codec } from '../log/codec.js'
import { coded, messageOf } from '../log/errors.js'
import { c } from '../log/packages.js'

const TEXT_NAMES = ['utf-8', 'utf8', 'ascii', 'hex', 'base64', 'utf16le', 'ucs2'] as const
const JSON_NAMES = ['json', 'ndjson'] as const
export const ENCODING_NAMES: string[] = ['binary', ...TEXT_NAMES, ...JSON_NAMES]

/** The encodings whose values are strings. */
export type TextEncoding = (typeof TEXT_NAMES)[number]

/** The encodings whose values are whatever JSON can hold. */
export type JsonEncoding = (typeof JSON_NAMES)[number]

/** A `compact-encoding` codec, or a pair of functions as the `codecs` package has them. */
export type CustomEncoding<T> =
  | Codec<T>
  | {
      /** The block for a value. */
      encode(value: T): Uint8Array
      /** The value in a block. */
      decode(block: Buffer): T
    }

/** How values of type `T` become blocks. */
export type Encoding<T = unknown> = 'binary' | TextEncoding | JsonEncoding | CustomEncoding<T>

/** The type of the values that an encoding gives. */
export type Decoded<E> = E extends TextEncoding
  ? string
  : E extends 'binary'
    ? Buffer
    : E extends { decode(input: never): infer T }
      ? T
      : unknown

/** Null is binary. */
export function codecOf(encoding: unknown): Codec<unknown> | null {
  if (!encoding || encoding === 'binary') return null
  if (typeof encoding === 'string' || typeof (encoding as Codec<unknown>).decode === 'function') {
    return c.from(encoding as Codec<unknown>)
  }
  throw coded('BAD_ARGUMENT', 'A value encoding is a name, or an object with encode and decode')
}

/** A block that starts with `padding` bytes of room. Bytes are taken as already encoded. */
export function encodeValue(
  codec: Codec<unknown> | null,
  value: unknown,
  padding: number
): Uint8Array {
  if (codec !== null && !(value instanceof Uint8Array)) {
    const state = c.state(padding, padding)
    try {
      codec.preencode(state, value)
      state.buffer = Buffer.allocUnsafe(state.end).fill(0, 0, padding)
      codec.encode(state, value)
      return state.buffer
    } catch (error) {
      // Any other error is a codec's own, and its user may look for it.
      if (!(error instanceof TypeError)) throw error
      throw coded('BAD_ARGUMENT', `The value does not fit its encoding: ${error.message}`)
    }
  }
  const bytes = value instanceof Uint8Array ? value : toBytes(value)
  if (padding === 0) return bytes
  const block = Buffer.allocUnsafe(padding + bytes.byteLength).fill(0, 0, padding)
  block.set(bytes, padding)
  return block
}

export function decodeValue(
  codec: Codec<unknown> | null,
  block: Buffer,
  discoveryKey: Buffer | null
): unknown {
  try {
    return codec === null ? block : decode(codec, block)
  } catch (error) {
    throw coded('DECODING_ERROR', messageOf(error), discoveryKey)
  }
}

function toBytes(value: unknown): Buffer {
  if (typeof value === 'string') return Buffer.from(value)
  if (value instanceof ArrayBuffer) return Buffer.from(value)
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength)
  if (Array.isArray(value) && value.every(Number.isInteger)) return Buffer.from(value)
  const type = value === null ? 'null' : typeof value
  throw coded(
    'BAD_ARGUMENT',
    `A block is bytes or a string, not ${type}. For other values, set a valueEncoding`
  )
}
