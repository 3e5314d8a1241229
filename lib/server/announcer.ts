/**
 * Announces every feed on the DHT, round after round. It keeps 32 bytes a feed, where joining each
 * topic would keep a timer and a list of nodes.
 */

import type { Swarm } from '../network/swarm.js'
import { rest } from '../system/abort.js'
import { faultOf, type Report } from './events.js'
import type { Source } from './source.js'

const MAX_QUERIES = 32
/** The DHT's nodes are sure to keep an announcement for this long. */
const LIFETIME_MS = 20 * 60_000
const ROUND_MS = LIFETIME_MS / 2
/** A round in which any announcement failed is repeated sooner. */
const FIRST_RETRY_MS = 5000

export class Announcer {
  /** Feeds that were added since the round listed the store, in order. */
  readonly #added = new Set<Buffer>()
  #adders = 0

  constructor(
    private readonly swarm: Swarm,
    private readonly source: Source,
    private readonly report: Report,
    private readonly stop: AbortSignal
  ) {
    source.watchAdded((topic) => {
      this.#added.add(topic)
      if (this.#adders < MAX_QUERIES) void this.#announceAdded()
    })
  }

  /** Resolves once stopped. */
  async run(roundMs = ROUND_MS): Promise<void> {
    let retryMs = FIRST_RETRY_MS
    while (!this.stop.aborted) {
      const startedAt = performance.now()
      const isWhole = await this.#round(startedAt).catch((error: unknown) => {
        if (!this.stop.aborted) this.report('server-error', faultOf(error))
      })
      const untilDue = Math.max(startedAt + roundMs - performance.now(), 0)
      await rest(isWhole ? untilDue : Math.min(retryMs, untilDue), this.stop)
      retryMs = isWhole ? FIRST_RETRY_MS : Math.min(2 * retryMs, roundMs)
    }
  }

  async #round(startedAt: number): Promise<boolean> {
    const topics = await this.source.discoveryKeys()
    const feeds = topics.length / 32
    let next = 0
    let failed = 0
    const work = async (): Promise<void> => {
      while (next < feeds && !this.stop.aborted) {
        if (!(await this.#announce(topics.subarray(32 * next, 32 * ++next)))) failed++
      }
    }
    const message =
      'Announcements lapse before they are renewed. Spread the feeds over more servers'
    const alarm = setTimeout(() => this.report('announce-behind', { feeds, message }), LIFETIME_MS)
    await Promise.all(Array.from({ length: MAX_QUERIES }, work))
    clearTimeout(alarm)
    const seconds = Math.round(performance.now() - startedAt) / 1000
    if (!this.stop.aborted) this.report('announced', { feeds, failed, seconds })
    return failed === 0
  }

  async #announceAdded(): Promise<void> {
    this.#adders++
    for (const topic of this.#added) {
      if (this.stop.aborted) break
      this.#added.delete(topic)
      await this.#announce(topic)
    }
    this.#adders--
  }

  async #announce(topic: Buffer): Promise<boolean> {
    const { swarm } = this
    try {
      await swarm.listen()
      await swarm.dht.announce(topic, swarm.keyPair, swarm.server.relayAddresses).finished()
      return true
    } catch {
      return false
    }
  }
}
