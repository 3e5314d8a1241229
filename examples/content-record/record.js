// A user's record: a feed for each application and kind of entry, and a directory of those.

import { join } from 'node:path'
import { Feed, Store } from 'ferrocore'
import { loadIdentity } from '../kit/identity.js'
import { DIRECTORY, logManifest, MAX_ENTRY_BYTES, pathOf } from './layout.js'

/** @import { Entry, Listing } from './layout.js' */

export class ContentRecord {
  #keyPair
  #store
  /** @type {Map<string, Feed<string>>} */
  #logs = new Map()

  /** @param {string} home */
  constructor(home) {
    this.#keyPair = loadIdentity(home)
    this.#store = new Store(join(home, 'feeds'))
    this.user = this.#keyPair.publicKey.toString('hex')
  }

  /**
   * The feed of the log at `path`. Each block is one entry, as JSON.
   * @param {string} path
   */
  async log(path) {
    const keyPair = this.#keyPair
    const manifest = logManifest(keyPair.publicKey, path)
    const feed =
      this.#logs.get(path) ?? new Feed(this.#store, { manifest, keyPair, valueEncoding: 'utf-8' })
    this.#logs.set(path, feed)
    await feed.ready()
    return feed
  }

  /** The paths of the applications' logs. */
  async paths() {
    const directory = await this.log(DIRECTORY)
    const listings = await directory.getBatch(0, directory.length)
    return listings.map((json) => pathOf(JSON.parse(String(json))))
  }

  /**
   * Appends all of `entries` or none, and gives the log's new length.
   * @param {Listing} listing
   * @param {Entry[]} entries
   */
  async add(listing, entries) {
    const path = pathOf(listing)
    const blocks = entries.map((entry) => JSON.stringify(entry))
    if (blocks.length === 0) throw new Error('There is no entry to record')
    const large = blocks.findIndex((block) => Buffer.byteLength(block) > MAX_ENTRY_BYTES)
    if (large >= 0) throw new Error(`Entry ${large + 1} is over ${MAX_ENTRY_BYTES} bytes`)

    const log = await this.log(path)
    await log.append(blocks)
    if (!(await this.paths()).includes(path)) {
      // An empty log has no signature to publish, so one is listed only once entries are on disk.
      await log.flush()
      await (await this.log(DIRECTORY)).append(JSON.stringify(listing))
    }
    return log.length
  }

  close() {
    return this.#store.close()
  }
}
