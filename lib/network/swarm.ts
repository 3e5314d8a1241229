/** Joins Hyperswarm, and types what we use of it. */

import type { EventEmitter } from 'node:events'
import type { KeyPair } from '../log/keys.js'
import { load } from '../log/packages.js'
import type { SecretStream } from '../replication/transport.js'
import { unlessStopped } from '../system/abort.js'
import { Failure } from '../system/errors.js'
import { formatAddress, type Address } from './address.js'

const LOOPBACK = '127.0.0.1'
/** Loopback has no firewall, and punching a hole fails now and then in a network of a few nodes. */
const LOCAL_NODE = { host: LOOPBACK, firewalled: false, ephemeral: true }

/**
 * As many as a node lists for one topic. A server that has gone stays listed for a while, and takes
 * seconds to give up on, so Hyperswarm's three at a time would keep the live ones waiting.
 */
const MAX_DIALS = 20

export interface SwarmConnection extends SecretStream {
  rawBytesRead: number
  rawBytesWritten: number
}

/** `topics` are those under which lookups have found the peer. */
export interface PeerInfo extends EventEmitter<{ topic: [topic: Buffer] }> {
  topics: Buffer[]
}

interface Query {
  finished(): Promise<void>
}

interface Dht {
  fullyBootstrapped(): Promise<void>
  toArray(): unknown[]
  announce(topic: Buffer, keyPair: KeyPair, relayAddresses: unknown[]): Query
}

export interface Swarm extends EventEmitter<{ connection: [SwarmConnection, PeerInfo] }> {
  dht: Dht
  keyPair: KeyPair
  server: { relayAddresses: unknown[]; refresh(): void }
  listen(): Promise<void>
  join(
    topic: Buffer,
    role: { client: boolean; server: boolean }
  ): { flushed(): Promise<boolean>; destroy(): Promise<void> }
  /** Resolves once every peer that has been found has been tried. */
  flush(): Promise<boolean>
  destroy(): Promise<void>
}

/** Without `bootstrap`, it is the public network. One that is all on loopback is joined there alone. */
export function createSwarm(bootstrap: Address[], maxPeers?: number): Swarm {
  const HyperDht = load<new (options: object) => Dht>('hyperdht')
  const Hyperswarm = load<new (options: object) => Swarm>('hyperswarm')
  const isLocal = bootstrap.every(({ host }) => host === LOOPBACK || host === 'localhost')
  const network = bootstrap.length > 0 ? { bootstrap, ...(isLocal && LOCAL_NODE) } : {}
  return new Hyperswarm({ dht: new HyperDht(network), maxPeers, maxParallel: MAX_DIALS })
}

/** Rejects if no node of the network answers. */
export async function reach(swarm: Swarm, bootstrap: Address[], stop: AbortSignal): Promise<void> {
  await unlessStopped(swarm.dht.fullyBootstrapped(), stop)
  if (swarm.dht.toArray().length > 0) return
  const nodes = bootstrap.map(formatAddress).join(', ') || 'the public bootstrap nodes'
  throw new Failure('SWARM_UNREACHABLE', `Cannot join the swarm: no answer over UDP from ${nodes}`)
}
