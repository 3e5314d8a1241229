// An Automerge document that is kept as one feed a writer: ours, and those that we follow.

import * as Automerge from '@automerge/automerge'
import { Feed, Store } from 'ferrocore'
import { blockEncoding } from './blocks.js'

/** @import { Block, Lengths } from './blocks.js' */
/** @typedef {Record<string, unknown>} Fields */

/** The name, in our feed's user data, of how far each followed feed has been merged. */
const MERGED = 'doc-sync/merged'

export class Document {
  #store
  /** @type {Automerge.Doc<Fields>} */
  #doc
  /** How much of each writer's feed is in the document, by any route. @type {Lengths} */
  #seen = {}
  /** How far each followed feed has been merged, which is what opening reads. @type {Lengths} */
  #merged = {}
  /** The feeds that we follow, by key. @type {Map<string, Feed<Block>>} */
  sources = new Map()

  /**
   * Opens the document in the folder `home`, or starts an empty one. It needs no peer.
   * @param {string} home
   */
  static async open(home) {
    const store = new Store(home)
    try {
      const feed = new Feed(store, { valueEncoding: blockEncoding })
      await feed.ready()
      const document = new Document(store, feed)
      await document.#load()
      return document
    } catch (error) {
      await store.close()
      throw error
    }
  }

  /**
   * @param {Store} store
   * @param {Feed<Block>} feed
   */
  constructor(store, feed) {
    this.#store = store
    /** The feed that we write. */
    this.feed = feed
    this.key = keyOf(feed)
    this.#doc = Automerge.init({ actor: this.key })
  }

  /** The document, with its fields in order of name. */
  get fields() {
    const fields = Object.entries(Automerge.toJS(this.#doc))
    return Object.fromEntries(fields.sort(([a], [b]) => (a < b ? -1 : 1)))
  }

  /** Whether some changes are held back, because they build on others that are not here. */
  get isWaiting() {
    return Automerge.getMissingDeps(this.#doc, []).length > 0
  }

  /** @param {string} key */
  async follow(key) {
    if (key === this.key || this.sources.has(key)) return
    await this.#openSource(key)
    await this.#remember({ [key]: 0 })
  }

  /**
   * Appends one change, unless `edit` changes nothing.
   * @param {(fields: Fields) => void} edit
   * @param {number} snapshotEvery How many changes may follow the latest snapshot.
   */
  async change(edit, snapshotEvery) {
    const before = this.#doc
    this.#doc = Automerge.change(before, edit)
    if (this.#doc === before) return
    const bytes = /** @type {Uint8Array} */ (Automerge.getLastLocalChange(this.#doc))
    const snapshot = await latestSnapshot(this.feed, this.feed.length)
    await this.feed.append({ snapshot, bytes })
    if (this.feed.length - (snapshot + 1) >= snapshotEvery) await this.snapshot()
  }

  /** Appends the whole document, so that a reader can skip all that came before. */
  async snapshot() {
    const { length } = this.feed
    const covers = { ...this.#seen, [this.key]: length + 1 }
    await this.feed.append({ snapshot: length, covers, bytes: Automerge.save(this.#doc) })
  }

  /** Merges what the followed feeds have grown by, and downloads the blocks that this takes. */
  async merge() {
    const feeds = [...this.sources.values()]
    const lengths = Object.fromEntries(feeds.map((feed) => [keyOf(feed), feed.length]))
    await this.#read(feeds, lengths)
    // A power cut must not leave a note of blocks that it took.
    await Promise.all(feeds.map((feed) => feed.flush()))
    await this.#remember(lengths)
  }

  close() {
    return this.#store.close()
  }

  async #load() {
    this.#merged = JSON.parse((await this.feed.getUserData(MERGED))?.toString() ?? '{}')
    for (const key of Object.keys(this.#merged)) await this.#openSource(key)
    const lengths = { ...this.#merged, [this.key]: this.feed.length }
    await this.#read([this.feed, ...this.sources.values()], lengths)
  }

  /**
   * Takes each feed's latest snapshot, and then the changes that no snapshot covers.
   * @param {Feed<Block>[]} feeds
   * @param {Lengths} lengths
   */
  async #read(feeds, lengths) {
    for (const feed of feeds) {
      const index = await latestSnapshot(feed, lengths[keyOf(feed)])
      // Read even when it is not new to us, since the next opening starts from it.
      const snapshot = index < 0 ? null : await feed.get(index)
      if (!snapshot || index < (this.#seen[keyOf(feed)] ?? 0)) continue
      this.#doc = Automerge.loadIncremental(this.#doc, snapshot.bytes)
      for (const [key, length] of Object.entries(snapshot.covers ?? {})) this.#see(key, length)
    }
    for (const feed of feeds) {
      const key = keyOf(feed)
      const [start, end] = [this.#seen[key] ?? 0, lengths[key]]
      if (start >= end) continue
      const blocks = /** @type {Block[]} */ (await feed.getBatch(start, end))
      const changes = blocks.map(({ bytes }) => bytes)
      this.#doc = Automerge.applyChanges(this.#doc, changes)[0]
      this.#see(key, end)
    }
  }

  /**
   * @param {string} key
   * @param {number} length
   */
  #see(key, length) {
    this.#seen[key] = Math.max(this.#seen[key] ?? 0, length)
  }

  /** @param {string} key */
  async #openSource(key) {
    const feed = new Feed(this.#store, key, { valueEncoding: blockEncoding })
    await feed.ready()
    this.sources.set(key, feed)
  }

  /** @param {Lengths} lengths */
  async #remember(lengths) {
    Object.assign(this.#merged, lengths)
    await this.feed.setUserData(MERGED, JSON.stringify(this.#merged))
  }
}

/**
 * The index of the latest snapshot in the first `length` blocks, or -1. The last block names it.
 * @param {Feed<Block>} feed
 * @param {number} length
 */
async function latestSnapshot(feed, length) {
  return length === 0 ? -1 : /** @type {Block} */ (await feed.get(length - 1)).snapshot
}

/** @param {Feed<Block>} feed A feed that is ready. */
export function keyOf(feed) {
  return /** @type {Buffer} */ (feed.key).toString('hex')
}
