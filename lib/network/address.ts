/** TCP and UDP addresses as users write them. */

const ADDRESS = /^(?:\[([^\]]+)\]|([^:[\]/\s]+)):(\d+)$/
export const MAX_PORT = 65_535

/** A host and a port. */
export interface Address {
  /** A name, or an IP address without brackets. */
  host: string
  /** From 0 to 65,535. */
  port: number
}

/** Null unless `text` is `HOST:PORT`, with a port of at least `leastPort`. */
export function addressOf(text: string, leastPort = 1): Address | null {
  const [, bracketed, plain, digits] = ADDRESS.exec(text.trim()) ?? []
  const port = Number(digits)
  return port >= leastPort && port <= MAX_PORT ? { host: bracketed ?? plain, port } : null
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}
