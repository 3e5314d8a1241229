/**
 * Looks for the peers of many topics, a few at a time. Hyperswarm would keep a timer and a list of
 * nodes for each topic, start all lookups at once, and not repeat one for ten minutes.
 */

import { ignore } from '../log/errors.js'
import type { PeerInfo, Swarm, SwarmConnection } from './swarm.js'

const MAX_LOOKUPS = 16
const FIRST_DELAY_MS = 1000
const LAST_DELAY_MS = 10 * 60_000
const TICK_MS = 500

interface Search {
  topic: Buffer
  /** `Infinity` while it is queued or running. */
  due: number
  delay: number
}

export class Finder {
  readonly #searches = new Map<string, Search>()
  /** In the order of their turns. */
  readonly #queue = new Set<Search>()
  readonly #timer = setInterval(() => this.#tick(), TICK_MS)
  #lookups = 0

  constructor(private readonly swarm: Swarm) {
    swarm.on('connection', (connection, peer) => this.#watch(connection, peer))
  }

  /** Looks at once, and again at growing intervals, which start over when one of its peers is lost. */
  add(topic: Buffer): void {
    const search = { topic, due: Infinity, delay: FIRST_DELAY_MS }
    this.delete(topic)
    this.#searches.set(topic.toString('hex'), search)
    this.#queue.add(search)
    this.#start()
  }

  delete(topic: Buffer): void {
    const name = topic.toString('hex')
    this.#queue.delete(this.#searches.get(name)!)
    this.#searches.delete(name)
  }

  close(): void {
    clearInterval(this.#timer)
    this.#searches.clear()
    this.#queue.clear()
  }

  #watch(connection: SwarmConnection, { topics }: PeerInfo): void {
    connection.once('close', () => {
      for (const topic of topics) {
        const search = this.#searches.get(topic.toString('hex'))
        if (search === undefined) continue
        search.delay = FIRST_DELAY_MS
        if (search.due < Infinity) search.due = performance.now() + FIRST_DELAY_MS
      }
    })
  }

  #tick(): void {
    const now = performance.now()
    for (const search of this.#searches.values()) {
      if (search.due > now) continue
      search.due = Infinity
      this.#queue.add(search)
    }
    this.#start()
  }

  #start(): void {
    for (const search of this.#queue) {
      if (this.#lookups >= MAX_LOOKUPS) return
      this.#queue.delete(search)
      this.#lookups++
      void this.#lookUp(search.topic)
        .catch(ignore)
        .then(() => {
          this.#lookups--
          search.due = performance.now() + search.delay
          search.delay = Math.min(2 * search.delay, LAST_DELAY_MS)
          this.#start()
        })
    }
  }

  /** The swarm connects to the peers that this finds, and stays connected after it. */
  async #lookUp(topic: Buffer): Promise<void> {
    const discovery = this.swarm.join(topic, { client: true, server: false })
    await discovery.flushed()
    await discovery.destroy()
  }
}
