/** The server's options, and their checks. */

import { coded } from '../log/errors.js'
import { MAX_PORT, addressOf, type Address } from '../network/address.js'
import type { OnDemandOptions } from '../store/open-feeds.js'
import type { ServerEvent } from './events.js'

/** How to serve. `idleTimeout` and `maxOpenFeeds` are for a store that is given by its path. */
export interface ServeOptions extends OnDemandOptions {
  /** The TCP port for peers. Default 0: any that is free. */
  port?: number
  /** The address to listen on. Default `127.0.0.1`. */
  host?: string
  /** The key that a feed or an archive must have. A URL needs it. */
  key?: Uint8Array | string | null
  /** Announce the feeds on Hyperswarm, and look there for the peers of mirrored ones. */
  swarm?: boolean
  /** With `swarm`, the `HOST:PORT` of nodes of a private network, in place of the public one. */
  bootstrap?: readonly string[]
  /** The feeds to keep downloaded: a file that lists their keys, or the keys. `reload()` reads either again. */
  mirror?: string | URL | readonly (Uint8Array | string)[] | ReadonlySet<Uint8Array | string>
  /** The `HOST:PORT` of peers to mirror from. Each is dialled again whenever it is lost. */
  from?: readonly string[]
  /** Mirroring pauses once the store's feeds take up this many bytes. */
  maxBytes?: number
  /** Start the HTTP gateway on this port of `host`, or at this `HOST:PORT`. Port 0 is any that is free. */
  http?: number | string
  /** The most peers at once, and the most HTTP connections. Default 1,024 of each. */
  maxConnections?: number
  /** Called with each event. By default nothing is logged. */
  log?: (event: ServerEvent) => void
  /** Gives up starting, or later closes the server. */
  signal?: AbortSignal
}

/** The options that concern the network, checked and filled in. */
export interface Settings {
  address: Address
  http: Address | null
  /** Null without a swarm. */
  bootstrap: Address[] | null
  from: Address[]
  maxConnections: number
}

export function settingsOf(options: ServeOptions): Settings {
  const { host = '127.0.0.1', port = 0, http, maxBytes, maxConnections = 1024 } = options
  // To Node an empty host means every interface, which an unset variable must not bring about.
  check(typeof host === 'string' && host.trim() !== '', 'host is a name or an IP address')
  check(isPort(port), `port is a whole number from 0 to ${MAX_PORT}`)
  const gateway =
    typeof http === 'string' ? addressOf(http, 0) : isPort(http) ? { host, port: http } : null
  check(http === undefined || gateway !== null, 'http is a port, or HOST:PORT')
  check(isCount(maxConnections, 1), 'maxConnections is a whole number from 1 up')
  check(maxBytes === undefined || isCount(maxBytes, 0), 'maxBytes is a whole number from 0 up')
  check(typeof (options.log ?? check) === 'function', 'log is a function')

  const [from, bootstrap] = [addresses(options, 'from'), addresses(options, 'bootstrap')]
  const isMirror = options.mirror !== undefined
  check(isMirror || (from.length === 0 && maxBytes === undefined), 'from and maxBytes need mirror')
  check(options.swarm || bootstrap.length === 0, 'bootstrap needs swarm')
  return {
    address: { host, port },
    http: gateway,
    bootstrap: options.swarm ? bootstrap : null,
    from,
    maxConnections
  }
}

function addresses(options: ServeOptions, name: 'from' | 'bootstrap'): Address[] {
  const given: unknown = options[name] ?? []
  const parsed = Array.isArray(given) ? given.map((text) => addressOf(String(text))) : [null]
  check(!parsed.includes(null), `${name} is an array of HOST:PORT, with IPv6 in brackets`)
  return parsed as Address[]
}

function isCount(value: unknown, least: number): value is number {
  return Number.isSafeInteger(value) && (value as number) >= least
}

function isPort(value: unknown): value is number {
  return isCount(value, 0) && value <= MAX_PORT
}

function check(condition: boolean, rule: string): void {
  if (!condition) throw coded('BAD_ARGUMENT', rule)
}
