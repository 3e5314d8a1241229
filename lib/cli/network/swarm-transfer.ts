/** Hyperswarm as the supply of a copy. */

import { Option } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import type { Address } from '../../network/address.js'
import { Finder } from '../../network/finder.js'
import { createSwarm, reach, type Swarm, type SwarmConnection } from '../../network/swarm.js'
import { parseAddresses } from '../arguments.js'
import { CommandError, UsageError } from '../errors.js'
import { POLL_MS, pause, type Supply, type TransferOptions } from './completion.js'

/** A peer that has gone stays announced for a while, and takes longer than this to give up on. */
const STRAGGLER_MS = 5000

export function bootstrapOption(): Option {
  const help = 'a node of a private swarm, in place of the public one; may be repeated'
  return new Option('--bootstrap <host:port>', help).argParser(parseAddresses)
}

export function checkBootstrap({
  swarm,
  bootstrap
}: {
  swarm?: boolean
  bootstrap?: unknown
}): void {
  if (bootstrap && !swarm) throw new UsageError('--bootstrap needs --swarm')
}

export class SwarmTransfer implements Supply {
  readonly #swarm: Swarm
  readonly #finder: Finder
  readonly #connections = new Set<SwarmConnection>()
  #bytesOfClosed = 0
  #isFlushed = false
  #patientUntil = Infinity

  constructor(
    private readonly feed: Feed,
    private readonly bootstrap: Address[],
    private readonly options: TransferOptions
  ) {
    if (feed.format === 'sleep') {
      throw new UsageError("A SLEEP feed's peers are not on Hyperswarm: use --from")
    }
    this.#swarm = createSwarm(bootstrap)
    this.#finder = new Finder(this.#swarm)
    this.#swarm.on('connection', (connection) => {
      this.#connections.add(connection)
      connection.on('error', ignore).once('close', () => {
        this.#connections.delete(connection)
        this.#bytesOfClosed += connection.rawBytesRead
      })
      feed.replicate(connection)
    })
  }

  get bytesRead(): number {
    return [...this.#connections].reduce((sum, one) => sum + one.rawBytesRead, this.#bytesOfClosed)
  }

  /** The first peer to answer may be a mirror that is behind. */
  get isSettled(): boolean {
    return (
      (this.#isFlushed && this.#heard === this.#connections.size) ||
      performance.now() > this.#patientUntil
    )
  }

  async meet(): Promise<void> {
    const { timeoutMs, stop } = this.options
    await reach(this.#swarm, this.bootstrap, stop)
    this.#finder.add(this.feed.discoveryKey!)
    const deadline = performance.now() + timeoutMs
    while (this.#heard === 0) {
      if (performance.now() > deadline) {
        const message = `No peer with this feed was found in ${timeoutMs / 1000} s. Check the key`
        throw new CommandError('FEED_NOT_FOUND', message)
      }
      await pause(POLL_MS, stop)
    }
    this.#patientUntil = performance.now() + Math.min(STRAGGLER_MS, timeoutMs / 2)
    this.#swarm.flush().then(() => (this.#isFlushed = true), ignore)
  }

  /** Peers come and go, and the search goes on. */
  check(): void {}

  async follow(): Promise<never> {
    for (;;) await pause(this.options.timeoutMs, this.options.stop)
  }

  close(): Promise<void> {
    this.#finder.close()
    for (const connection of this.#connections) connection.destroy()
    return this.#swarm.destroy()
  }

  get #heard(): number {
    return this.feed.peers.filter(({ syncState }) => syncState !== 'connecting').length
  }
}
