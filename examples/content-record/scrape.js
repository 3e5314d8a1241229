// Reads a user's record from a host that need not be trusted, given only the user's key.

import c from 'compact-encoding'
import Hypercore, { Feed, MemoryStorage } from 'ferrocore'
import { wire } from 'ferrocore/messages'
import * as layout from './layout.js'

/** @import { Entry, Index, Listing } from './layout.js' */

const MAX_FILE_BYTES = 2 * layout.PAGE_SIZE * layout.MAX_ENTRY_BYTES
const TIMEOUT_MS = 60_000

/**
 * Yields every entry of every application, each only once its page has verified.
 * @param {URL} site
 * @param {Buffer} user
 */
export async function* scrape(site, user) {
  for await (const listing of readLog(site, user, layout.DIRECTORY)) {
    const { app, kind } = /** @type {Listing} */ (listing)
    for await (const entry of readLog(site, user, layout.pathOf({ app, kind }))) {
      const { time, link, metadata } = /** @type {Entry} */ (entry)
      yield { app, kind, time, link, metadata }
    }
  }
}

/**
 * Rebuilds a log's Merkle tree page by page, and compares it with the tree that the user signed.
 * @param {URL} site
 * @param {Buffer} user
 * @param {string} path
 * @returns {AsyncGenerator<unknown>}
 */
async function* readLog(site, user, path) {
  const folder = new URL(`${user.toString('hex')}/${path}/`, site)
  const indexUrl = new URL(layout.INDEX, folder)
  const { length, pages } = /** @type {Index} */ (await download(indexUrl))
  if (!(length > 0) || pages?.length !== Math.ceil(length / layout.PAGE_SIZE)) {
    throw new Error(`${indexUrl} does not list the pages of its entries`)
  }
  const rebuilt = new Feed(new MemoryStorage(), { valueEncoding: 'json' })
  try {
    for (let page = 0; page < pages.length; page++) {
      const end = Math.min((page + 1) * layout.PAGE_SIZE, length)
      const signed = await signedHash(user, path, pages[page]?.proof, end, length).catch(
        (cause) => {
          throw new Error(`${indexUrl} is not what the user signed: ${cause.message}`, { cause })
        }
      )
      const pageUrl = new URL(layout.pageName(page), folder)
      const { entries } = /** @type {{ entries: unknown[] }} */ (await download(pageUrl))
      if (Array.isArray(entries)) await rebuilt.append(entries)
      if (!signed.equals(await rebuilt.treeHash())) {
        throw new Error(`${pageUrl} is not what the user signed`)
      }
      yield* entries
    }
  } finally {
    await rebuilt.close()
  }
}

/**
 * The tree hash of a log's first `end` entries. Rejects unless the proof is for `length` in all.
 * @param {Buffer} user
 * @param {string} path
 * @param {string} proof
 * @param {number} end
 * @param {number} length
 */
async function signedHash(user, path, proof, end, length) {
  const replica = new Hypercore(new MemoryStorage(), { manifest: layout.logManifest(user, path) })
  try {
    await replica.applyProof(c.decode(wire.data, Buffer.from(proof, 'base64')))
    if (replica.length !== length) throw new Error(`The signature is for ${replica.length} entries`)
    return await replica.treeHash(end, { wait: false })
  } finally {
    await replica.close()
  }
}

/**
 * @param {URL} url
 * @returns {Promise<unknown>}
 */
async function download(url) {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    if (!response.ok) throw new Error(`The server answers ${response.status}`)
    const chunks = []
    let size = 0
    for await (const chunk of response.body ?? []) {
      chunks.push(chunk)
      size += chunk.length
      if (size > MAX_FILE_BYTES) throw new Error(`It is over ${MAX_FILE_BYTES} bytes`)
    }
    const file = JSON.parse(Buffer.concat(chunks).toString())
    if (file?.version !== layout.VERSION) throw new Error(`It is not of version ${layout.VERSION}`)
    return file
  } catch (error) {
    // `fetch` keeps the reason for a failed connection in `cause`.
    const { message, cause } = /** @type {Error & { cause?: Error }} */ (error)
    throw new Error(`Cannot read ${url}: ${cause?.message || message}`, { cause: error })
  }
}
