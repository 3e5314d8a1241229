/** Parses the numbers that commands take. */

import { InvalidArgumentError } from 'commander'
import { MAX_BLOCK_SIZE } from '../feed/write.js'

const SIZE = /^(\d+(?:\.\d+)?) ?(?:([km])(?:i?b)?|b)?$/i
const UNITS: Record<string, number> = { k: 1 << 10, m: 1 << 20 }
const DAY_SECONDS = 86_400

export function parseIndex(text: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text)
  throw new InvalidArgumentError('Give a whole number from 0 up.')
}

export function parseBlockSize(text: string): number {
  const [, count, unit = ''] = SIZE.exec(text.trim()) ?? []
  const size = Number(count) * (UNITS[unit.toLowerCase()] ?? 1)
  if (Number.isInteger(size) && size >= 1 && size <= MAX_BLOCK_SIZE) return size
  throw new InvalidArgumentError('Give a size from 1 byte to 15 MiB, such as 4096, 64k or 1MiB.')
}

export function parseSeconds(text: string): number {
  const seconds = Number(text)
  if (seconds > 0 && seconds <= DAY_SECONDS) return seconds
  throw new InvalidArgumentError(`Give a number of seconds above 0, and up to ${DAY_SECONDS}.`)
}
