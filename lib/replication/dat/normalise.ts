/** Turns stock's message objects, whose fields may be absent or anything, into ours. */

import type { DatData, DatMessages } from '../../log/dat-codec.js'
import { coded } from '../../log/errors.js'
import type { SteeringName } from './link.js'

export type Loose = Record<string, unknown>

function uint(message: Loose, field: string, fallback = 0): number {
  const value = message[field] ?? fallback
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number
  throw coded('DECODING_ERROR', `A message's \`${field}\` is not an integer from 0 to 2^53 - 1`)
}

function stretch(message: Loose, length: number): DatMessages['want'] {
  return { start: uint(message, 'start'), length: uint(message, 'length', length) }
}

function target(message: Loose): DatMessages['cancel'] {
  return {
    index: uint(message, 'index'),
    bytes: uint(message, 'bytes'),
    hash: Boolean(message.hash)
  }
}

export const NORMALISE: { [N in SteeringName]: (message: Loose) => DatMessages[N] } = {
  options: ({ extensions, ack }) => ({
    extensions: (extensions ?? []) as string[],
    ack: Boolean(ack)
  }),
  status: (message) => ({
    uploading: Boolean(message.uploading),
    downloading: Boolean(message.downloading)
  }),
  have: (message) => ({
    ...stretch(message, 1),
    bitfield: (message.bitfield ?? null) as Buffer | null,
    ack: Boolean(message.ack)
  }),
  unhave: (message) => stretch(message, 1),
  want: (message) => stretch(message, 0),
  unwant: (message) => stretch(message, 0),
  request: (message) => ({ ...target(message), nodes: uint(message, 'nodes') }),
  cancel: target
}

export function normaliseData(message: Loose): DatData {
  return {
    index: uint(message, 'index'),
    value: (message.value ?? null) as Buffer | null,
    nodes: ((message.nodes ?? []) as Loose[]).map((node) => ({
      index: uint(node, 'index'),
      size: uint(node, 'size'),
      hash: node.hash as Buffer
    })),
    signature: (message.signature ?? null) as Buffer | null
  }
}

export const STEERING = Object.keys(NORMALISE) as SteeringName[]
