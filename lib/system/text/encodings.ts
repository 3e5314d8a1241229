/** Tells from the first bytes of a text how it is encoded. */

import { isUtf8 } from 'node:buffer'

const SAMPLE_BYTES = 4096
export const LF = 0x0a
export const CR = 0x0d

export interface Encoding {
  name: string
  /** The bytes in one code unit. */
  width: 1 | 2 | 4
  mark: Buffer
  unitAt(bytes: Buffer, offset: number): number
}

/** UTF-8, and anything else whose bytes are kept as they are. */
const BYTES = define('UTF-8', 1, 'efbbbf', (bytes, at) => bytes[at])
/** UTF-32LE comes first, because its mark begins with that of UTF-16LE. */
const WIDE = [
  define('UTF-32LE', 4, 'fffe0000', (bytes, at) => bytes.readUInt32LE(at)),
  define('UTF-32BE', 4, '0000feff', (bytes, at) => bytes.readUInt32BE(at)),
  define('UTF-16LE', 2, 'fffe', (bytes, at) => bytes[at] | (bytes[at + 1] << 8)),
  define('UTF-16BE', 2, 'feff', (bytes, at) => (bytes[at] << 8) | bytes[at + 1])
]

/** The encoding of a text that begins with `head`. Null if it takes more bytes to say. */
export function detectEncoding(head: Buffer, isAll: boolean): Encoding | null {
  for (const encoding of [...WIDE, BYTES]) {
    if (startsWith(head, encoding.mark)) return encoding
    if (!isAll && startsWith(encoding.mark, head)) return null
  }
  const sample = head.subarray(0, SAMPLE_BYTES)
  const wide = sample.includes(0) ? WIDE.find((encoding) => fits(sample, encoding)) : undefined
  if (isAll || sample.length === SAMPLE_BYTES) return wide ?? BYTES
  // A live input may pause for long after a line, so a whole line has to be enough.
  if (wide) return isLineEnd(wide.unitAt(sample, sample.length - wide.width)) ? wide : null
  if (!sample.some(isLineEnd)) return null
  // The read may have ended inside a code unit.
  const mayBeWide = (encoding: Encoding): boolean =>
    fits(sample.subarray(0, sample.length - (sample.length % encoding.width)), encoding)
  return WIDE.some(mayBeWide) ? null : BYTES
}

export function startsWith(bytes: Buffer, prefix: Buffer): boolean {
  return prefix.equals(bytes.subarray(0, prefix.length))
}

/** Whether the NULs in `sample` leave no doubt that it is text in `encoding`. */
function fits(sample: Buffer, { width, unitAt }: Encoding): boolean {
  if (sample.length < 4 || sample.length % width !== 0) return false
  const units = Array.from({ length: sample.length / width }, (_, i) => unitAt(sample, i * width))
  if (units.some((unit) => unit === 0 || isControl(unit) || unit > 0x10ffff)) return false
  const halfEmpty = units.filter((unit) => unit < 2 ** (4 * width))
  if (2 * halfEmpty.length > units.length) return true
  if (width === 4) return false
  // Other scripts have NULs in little but their line endings, and make no sense as bytes.
  const isSwapped = units.some((unit) => unit === LF << 8 || unit === CR << 8)
  return !isSwapped && units.some(isLineEnd) && (sample.some(isControl) || !isUtf8(sample))
}

function isLineEnd(unit: number): boolean {
  return unit === LF || unit === CR
}

/** White space and the escape of colour codes are at home in text. NUL is judged apart. */
function isControl(unit: number): boolean {
  return (unit > 0 && unit < 0x09) || (unit > CR && unit < 0x20 && unit !== 0x1b)
}

function define(
  name: string,
  width: 1 | 2 | 4,
  mark: string,
  unitAt: Encoding['unitAt']
): Encoding {
  return { name, width, mark: Buffer.from(mark, 'hex'), unitAt }
}
