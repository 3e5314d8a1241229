/** Parses the numbers and addresses that commands take. */

import { InvalidArgumentError } from 'commander'
import { MAX_BLOCK_SIZE } from '../feed/write.js'
import { MAX_PORT, addressOf, type Address } from '../network/address.js'

const SIZE = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b)?|b)?$/i
const UNITS: Record<string, number> = { k: 1 << 10, m: 1 << 20, g: 2 ** 30, t: 2 ** 40 }
const DAY_SECONDS = 86_400

export function parseIndex(text: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text)
  throw new InvalidArgumentError('Give a whole number from 0 up.')
}

export function parseLimit(text: string): number {
  if (/^0*[1-9]\d{0,14}$/.test(text)) return Number(text)
  throw new InvalidArgumentError('Give a whole number from 1 up.')
}

export function parseSize(text: string): number {
  const size = Math.floor(sizeOf(text))
  if (Number.isSafeInteger(size)) return size
  throw new InvalidArgumentError('Give a size such as 1000000, 500M, 20GiB or 1.5T.')
}

export function parseBlockSize(text: string): number {
  const size = sizeOf(text)
  if (Number.isInteger(size) && size >= 1 && size <= MAX_BLOCK_SIZE) return size
  throw new InvalidArgumentError('Give a size from 1 byte to 15 MiB, such as 4096, 64k or 1MiB.')
}

export function parseSeconds(text: string): number {
  const seconds = Number(text)
  if (seconds > 0 && seconds <= DAY_SECONDS) return seconds
  throw new InvalidArgumentError(`Give a number of seconds above 0, and up to ${DAY_SECONDS}.`)
}

export function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_PORT) return Number(text)
  throw new InvalidArgumentError(`Give a port from 0 to ${MAX_PORT}.`)
}

export function parseHost(text: string): string {
  const host = text.trim().replace(/^\[(.*)\]$/, '$1')
  // To Node an empty host means every interface, which an unset variable must not bring about.
  if (host === '') throw new InvalidArgumentError('Give a host name or an IP address.')
  return host
}

export function parseAddress(text: string, leastPort = 1): Address {
  const address = addressOf(text, leastPort)
  if (address !== null) return address
  throw new InvalidArgumentError('Give HOST:PORT, such as 127.0.0.1:7000 or [::1]:7000.')
}

/** For an option that may be repeated. */
export function parseAddresses(text: string, earlier: Address[] = []): Address[] {
  return [...earlier, parseAddress(text)]
}

/** NaN if `text` is no size. */
function sizeOf(text: string): number {
  const [, count, unit = ''] = SIZE.exec(text.trim()) ?? []
  return Number(count) * (UNITS[unit.toLowerCase()] ?? 1)
}
