/** Keeps the listed feeds open and downloading, for as long as the quota allows. */

import { EventEmitter } from 'node:events'
import { Feed } from '../../feed/feed.js'
import { ignore } from '../../log/errors.js'
import { discoveryKeyOf } from '../../log/keys.js'
import type { Store } from '../../store/store.js'
import { faultOf, type Report } from '../events.js'
import { Quota } from './quota.js'

/** How many feeds are opened or closed at once, which leaves workers for the peers. */
const WIDTH = 8

/** `start` and `stop` tell, by discovery key, of the feeds that need peers. */
export class Mirrors extends EventEmitter<{ start: [topic: Buffer]; stop: [topic: Buffer] }> {
  readonly quota: Quota | null
  isPaused = false
  /** Both by discovery key. */
  #listed = new Map<string, Buffer>()
  readonly #running = new Map<string, Feed>()
  #needsCount = true
  #work: Promise<void> = Promise.resolve()

  constructor(
    private readonly store: Store,
    maxBytes: number | undefined,
    private readonly report: Report,
    private readonly stop: AbortSignal
  ) {
    super()
    this.setMaxListeners(0)
    this.quota = maxBytes === undefined ? null : new Quota(maxBytes, () => this.#judge())
  }

  get size(): number {
    return this.#listed.size
  }

  /** How many of the feeds have a length, and all blocks up to it. */
  get synced(): number {
    return [...this.#running.values()].filter(isSynced).length
  }

  *topics(): Generator<Buffer> {
    for (const feed of this.#running.values()) if (feed.opened) yield feed.discoveryKey!
  }

  /** Resolves once the list is in force. A paused store is counted again, in case room was made. */
  setKeys(keys: Buffer[]): Promise<void> {
    const before = this.#listed
    this.#listed = new Map(keys.map((key) => [discoveryKeyOf(key).toString('hex'), key]))
    const added = [...this.#listed.keys()].filter((name) => !before.has(name)).length
    const removed = before.size + added - this.size
    this.#needsCount ||= this.isPaused
    this.report('mirror-list', { keys: this.size, added, removed })
    return this.#schedule()
  }

  /** Only after `stop` has aborted. */
  async close(): Promise<void> {
    await this.#schedule()
    this.quota?.close()
  }

  #schedule(): Promise<void> {
    return (this.#work = this.#work
      .then(() => this.#reconcile())
      .catch((error: unknown) => this.report('server-error', faultOf(error))))
  }

  async #reconcile(): Promise<void> {
    const isWanted = (name: string): boolean =>
      this.#listed.has(name) && !this.isPaused && !this.stop.aborted
    if (this.quota && this.#needsCount && !this.stop.aborted) await this.#count(this.quota)
    await this.#each(this.#running.keys(), async (name) => {
      const feed = this.#running.get(name)!
      if (isWanted(name) && feed.readable) return
      this.#running.delete(name)
      this.emit('stop', feed.discoveryKey!)
      await feed.close()
    })
    await this.#each(this.#listed.keys(), async (name) => {
      // A feed that is created takes room too.
      while (this.quota?.isReached && !this.quota.isExact) await this.quota.settle()
      this.#judge()
      if (isWanted(name) && !this.#running.has(name)) await this.#start(name)
    })
  }

  async #start(name: string): Promise<void> {
    const feed = this.store.get(this.#listed.get(name)!)
    await feed.ready()
    this.quota?.guard(feed['inner'].log)
    this.#running.set(name, feed)
    feed.download({ linear: true })
    const check = (): void => {
      if (!isSynced(feed)) return
      feed.off('download', check)
      this.report('mirror-synced', { feed: name, length: feed.length })
    }
    feed.on('download', check)
    check()
    this.emit('start', feed.discoveryKey!)
  }

  /** Measures every stored feed, mirrored or not. */
  async #count(quota: Quota): Promise<void> {
    const keys = (await this.store.home.call((store) => store.list(null))).toString('hex')
    const names = new Set(keys.match(/.{64}/g))
    quota.retain(names)
    await this.#each(names.values(), async (name) => {
      if (this.stop.aborted) return
      const discoveryKey = Buffer.from(name, 'hex')
      const options = { discoveryKey, createIfMissing: false, active: false }
      const feed = new Feed(this.store, options)
      try {
        await feed.ready()
        await quota.measure(feed['inner'].log)
      } finally {
        await feed.close().catch(ignore)
      }
    })
    this.#needsCount = false
    this.#judge()
  }

  /** Pauses or resumes, once the store's size is no guess. */
  #judge(): void {
    const { quota } = this
    if (!quota?.isExact || this.#needsCount || this.stop.aborted) return
    if (quota.isReached === this.isPaused) return
    const { bytes, maxBytes } = quota
    const message = 'Mirroring is paused: the store has reached its quota. What it holds is served'
    this.isPaused = quota.isReached
    if (this.isPaused) this.report('mirror-paused', { bytes, maxBytes, message })
    else this.report('mirror-resumed', { bytes, maxBytes })
    void this.#schedule()
  }

  /** One feed's failure is logged, and holds up no other. */
  async #each(names: Iterator<string>, action: (name: string) => Promise<void>): Promise<void> {
    const work = async (): Promise<void> => {
      for (let next = names.next(); !next.done; next = names.next()) {
        const feed = next.value
        await action(feed).catch((error) => this.report('feed-error', { feed, ...faultOf(error) }))
      }
    }
    await Promise.all(Array.from({ length: WIDTH }, work))
  }
}

function isSynced({ length, contiguousLength }: Feed): boolean {
  return length > 0 && contiguousLength === length
}
