/** The server's connections to peers: their limit, their log and their totals. */

import type { Socket } from 'node:net'
import { ignore } from '../log/errors.js'
import { formatAddress } from '../network/address.js'
import type { SwarmConnection } from '../network/swarm.js'
import { hasShakenHands, replicateOver } from '../network/tcp.js'
import type { Report } from './events.js'
import type { Link, Source } from './source.js'

/** A connection that never speaks would otherwise hold its descriptor for good. */
const HANDSHAKE_MS = 30_000
/** How long a TCP connection is quiet before the system asks whether the other machine is there. */
const PROBE_MS = 30_000

interface Traffic {
  received: number
  sent: number
}

interface Entry {
  transport: 'tcp' | 'swarm'
  peer: string
  traffic(): Traffic
  connection: { once(event: 'close', listener: () => void): unknown; destroy(): unknown }
}

export class Peers {
  readonly #open = new Map<Entry, Promise<void>>()
  readonly #ended: Traffic = { received: 0, sent: 0 }
  #isClosed = false

  constructor(
    private readonly source: Source,
    private readonly limit: number,
    private readonly report: Report
  ) {}

  /** Over all connections that there have been. */
  get traffic(): Traffic {
    const total = { ...this.#ended }
    for (const entry of this.#open.keys()) add(total, entry.traffic())
    return total
  }

  count(transport: Entry['transport']): number {
    return [...this.#open.keys()].filter((entry) => entry.transport === transport).length
  }

  /** Null if it is refused. One that we dialled does not have to fit the limit. */
  addSocket(socket: Socket, isInitiator: boolean): Link | null {
    const entry: Entry = {
      transport: 'tcp',
      peer: formatAddress({ host: socket.remoteAddress ?? '', port: socket.remotePort ?? 0 }),
      traffic: () => ({ received: socket.bytesRead, sent: socket.bytesWritten }),
      connection: socket.on('error', ignore)
    }
    if (socket.destroyed || !this.#admit(entry, isInitiator)) return null
    const link = this.source.replicate(isInitiator)
    replicateOver(socket.setKeepAlive(true, PROBE_MS), link.stream)
    const timer = setTimeout(() => hasShakenHands(link.stream) || socket.destroy(), HANDSHAKE_MS)
    socket.once('close', () => clearTimeout(timer))
    return link
  }

  /** Null if it is refused. */
  addSwarmConnection(connection: SwarmConnection): Link | null {
    const entry: Entry = {
      transport: 'swarm',
      peer: connection.remotePublicKey!.toString('hex', 0, 8),
      traffic: () => ({ received: connection.rawBytesRead, sent: connection.rawBytesWritten }),
      connection: connection.on('error', ignore)
    }
    return this.#admit(entry, false) ? this.source.replicate(connection) : null
  }

  /** Ends every connection, and refuses later ones. */
  async close(): Promise<void> {
    this.#isClosed = true
    for (const { connection } of this.#open.keys()) connection.destroy()
    await Promise.all(this.#open.values())
  }

  #admit(entry: Entry, isExempt: boolean): boolean {
    const { transport, peer, connection } = entry
    const isFull = !isExempt && this.#open.size >= this.limit
    if (isFull) this.report('connection-refused', { transport, peer, limit: this.limit })
    if (isFull || this.#isClosed || this.source.isClosed) {
      connection.destroy()
      return false
    }
    const closed = new Promise<void>((resolve) => {
      connection.once('close', () => {
        this.#open.delete(entry)
        add(this.#ended, entry.traffic())
        this.report('connection-close', { transport, peer, ...entry.traffic() })
        resolve()
      })
    })
    this.#open.set(entry, closed)
    this.report('connection-open', { transport, peer })
    return true
  }
}

function add(total: Traffic, { received, sent }: Traffic): void {
  total.received += received
  total.sent += sent
}
