// A topic: one user's feed of timed values, in order of time.

import { join } from 'node:path'
import Hypercore, { Feed } from 'ferrocore'
import { manifestFor } from '../kit/identity.js'

/** @import { KeyPair, Storage } from 'ferrocore' */
/** @typedef {{ time: number, value: string }} Update Its time is in milliseconds since 1970. */
/** @typedef {Feed<Update>} Topic */

/**
 * The key of a user's feed on a topic.
 * @param {Buffer} user
 * @param {string} name
 */
export function topicKey(user, name) {
  return Hypercore.key(topicManifest(user, name))
}

/**
 * @param {Buffer} user
 * @param {string} name
 */
function topicManifest(user, name) {
  if (name === '') throw new Error('A topic needs a name')
  return manifestFor(user, `topic-feed/${name.normalize()}`)
}

/**
 * Opens a topic, for writing if `keyPair` has the secret key.
 * @param {string | Storage} storage A folder of topics, or a storage for this one.
 * @param {KeyPair} keyPair
 * @param {string} name
 */
export async function openTopic(storage, keyPair, name) {
  const manifest = topicManifest(keyPair.publicKey, name)
  const place =
    typeof storage === 'string' ? join(storage, Hypercore.key(manifest).toString('hex')) : storage
  /** @type {Topic} */
  const topic = new Feed(place, { manifest, keyPair, valueEncoding: 'json' })
  await topic.ready()
  return topic
}

/**
 * Appends a value. Times never go back, since `indexAt` relies on their order.
 * @param {Topic} topic
 * @param {string} value
 * @param {number} [time] Default: now, or the last update's time if the clock is behind that.
 */
export async function set(topic, value, time) {
  const last = topic.length > 0 ? (await read(topic, topic.length - 1)).time : -Infinity
  if (time !== undefined && time < last) {
    throw new Error(`The topic already has a later value, of ${new Date(last).toISOString()}`)
  }
  const update = { time: time ?? Math.max(Date.now(), last), value }
  await topic.append(update)
  return update
}

/**
 * The index of the update that was in force at `time`, or -1 if there was none yet. It is a binary
 * search, so a replica downloads about 20 updates of a million.
 * @param {Topic} topic
 * @param {number} time
 */
export async function indexAt(topic, time) {
  let [low, high] = [0, topic.length]
  while (low < high) {
    const middle = Math.floor((low + high) / 2)
    if ((await read(topic, middle)).time <= time) low = middle + 1
    else high = middle
  }
  return low - 1
}

/**
 * @param {Topic} topic
 * @param {number} index
 */
export async function read(topic, index) {
  const update = await topic.get(index)
  if (typeof update?.time !== 'number' || typeof update.value !== 'string') {
    throw new Error(`Block ${index} of the feed is not a timed value`)
  }
  return update
}
