/** TCP addresses as users write them. */

import { InvalidArgumentError } from 'commander'

const ADDRESS = /^(?:\[([^\]]+)\]|([^:[\]/\s]+)):(\d+)$/
const MAX_PORT = 65_535

export interface Address {
  host: string
  port: number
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

export function parseAddress(text: string): Address {
  const [, bracketed, plain, digits] = ADDRESS.exec(text.trim()) ?? []
  const port = Number(digits)
  if (port >= 1 && port <= MAX_PORT) return { host: bracketed ?? plain, port }
  throw new InvalidArgumentError('Give HOST:PORT, such as 127.0.0.1:7000 or [::1]:7000.')
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}
