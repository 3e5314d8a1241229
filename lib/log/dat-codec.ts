/** The Dat protocol's messages and bitfields as bytes. The engine does the work. */

import { addon, type Bitfield } from './addon.js'
import { fromAddon } from './errors.js'

/** Every message but `data`, with its defaults filled in. */
export interface DatMessages {
  open: { discoveryKey: Buffer; capability: Buffer | null }
  options: { extensions: string[]; ack: boolean }
  status: { uploading: boolean; downloading: boolean }
  have: { start: number; length: number; bitfield: Buffer | null; ack: boolean }
  unhave: { start: number; length: number }
  /** A length of zero has no bound. */
  want: { start: number; length: number }
  /** A length of zero has no bound. */
  unwant: { start: number; length: number }
  request: { index: number; bytes: number; hash: boolean; nodes: number }
  cancel: { index: number; bytes: number; hash: boolean }
  close: { discoveryKey: Buffer | null }
  payload: { nonce: Buffer }
}

/** A block, or only its hash, and the proof of it. */
export interface DatData {
  index: number
  value: Buffer | null
  nodes: { index: number; size: number; hash: Buffer }[]
  signature: Buffer | null
}

/** Where a `data` message has its block. Without one, `valueLength` is -1. */
export interface DatPeek {
  index: number
  valueStart: number
  valueLength: number
}

/** The type numbers in a frame's header. The payload is never framed, so its number is our own. */
export const DAT_TYPES = {
  open: 0,
  options: 1,
  status: 2,
  have: 3,
  unhave: 4,
  want: 5,
  unwant: 6,
  request: 7,
  cancel: 8,
  data: 9,
  close: 10,
  extension: 15,
  payload: 16
} as const

/** The addon has an absent field where we have null. */
const NULLABLE: Partial<Record<keyof DatMessages, string>> = {
  open: 'capability',
  have: 'bitfield',
  close: 'discoveryKey'
}

type Fields = Record<string, unknown>

interface DatAddon {
  encodeDatMessage(type: number, fields: Fields): Buffer
  decodeDatMessage(type: number, bytes: Uint8Array): Fields
  encodeDatData(data: DatData): Buffer
  decodeDatData(bytes: Uint8Array): DatData
  peekDatData(bytes: Uint8Array): DatPeek
  encodeDatRuns(set: Bitfield, start: number, end: number): Buffer
  loadDatRuns(set: Bitfield, start: number, end: number, rle: Uint8Array): void
}

const native = addon as unknown as DatAddon

function attempt<T>(call: () => T): T {
  try {
    return call()
  } catch (error) {
    throw fromAddon(error)
  }
}

export function encodeMessage<N extends keyof DatMessages>(
  name: N,
  message: DatMessages[N]
): Buffer {
  const nullable = NULLABLE[name]
  const fields: Fields = message
  const given =
    nullable && fields[nullable] === null ? { ...fields, [nullable]: undefined } : fields
  return attempt(() => native.encodeDatMessage(DAT_TYPES[name], given))
}

export function decodeMessage<N extends keyof DatMessages>(
  name: N,
  bytes: Uint8Array
): DatMessages[N] {
  const nullable: string | undefined = NULLABLE[name]
  const fields = attempt(() => native.decodeDatMessage(DAT_TYPES[name], bytes))
  if (nullable) fields[nullable] ??= null
  return fields as DatMessages[N]
}

export function encodeData(data: DatData): Buffer {
  return attempt(() => native.encodeDatData(data))
}

export function decodeData(bytes: Uint8Array): DatData {
  return attempt(() => native.decodeDatData(bytes))
}

/** Accepts exactly what `decodeData` accepts, but does not copy the block. */
export function peekData(bytes: Uint8Array): DatPeek {
  return attempt(() => native.peekDatData(bytes))
}

/** The bitfield of a `have` message whose first block is `start`. */
export function encodeRuns(set: Bitfield, start: number, end: number): Buffer {
  return attempt(() => native.encodeDatRuns(set, start, end))
}

/** Replaces a stretch of `set`. Blocks beyond `end` are added too, as old peers send no length. */
export function loadRuns(set: Bitfield, start: number, end: number, rle: Buffer): void {
  attempt(() => native.loadDatRuns(set, start, end, rle))
}
