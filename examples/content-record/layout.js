// What a publisher and a scraper agree on: the logs of a user, and the files of a log.

import { manifestFor } from '../kit/identity.js'

/** @typedef {'content' | 'interactions'} Kind */
/** @typedef {{ time: string, link: string, metadata?: unknown }} Entry */
/** @typedef {{ app: string, kind: Kind }} Listing An entry of the directory. */

/**
 * @typedef {object} Index
 * @property {number} version
 * @property {number} length How many entries the pages hold between them.
 * @property {number} pageSize
 * @property {{ path: string, proof: string }[]} pages Each proof is Hypercore's `data` message in
 *   base64, and ties the log as far as the end of that page to the user's signature.
 */

export const VERSION = 1
export const PAGE_SIZE = 1000
export const MAX_ENTRY_BYTES = 4096
export const INDEX = 'index.json'
/** The path of the log that lists a user's other logs. */
export const DIRECTORY = 'apps'

/** @param {number} page From 0. */
export function pageName(page) {
  return `page_${page + 1}.json`
}

/**
 * The path of an application's log. Its parts become folders and URLs, so they are checked.
 * @param {Listing} listing
 */
export function pathOf({ app, kind }) {
  if (kind !== 'content' && kind !== 'interactions') {
    throw new Error(`"${kind}" is not a kind of entry: use content or interactions`)
  }
  if (typeof app !== 'string' || !/^[a-z0-9][a-z0-9.-]{0,63}$/.test(app)) {
    throw new Error(`"${app}" is not an application's name: use up to 64 of a-z, 0-9, . and -`)
  }
  return `${kind}/${app}`
}

/**
 * A log's key derives from its user and its path, so its pages verify nowhere else.
 * @param {Buffer} user
 * @param {string} path
 */
export function logManifest(user, path) {
  return manifestFor(user, `content-record/${path}`)
}
