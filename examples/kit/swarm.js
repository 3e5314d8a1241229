// Finding a feed's peers on Hyperswarm, and noticing when there are none.

import { once } from 'node:events'
import { until } from './peers.js'
import { defer } from './program.js'

/** @import { Feed } from 'ferrocore' */
/** @import Hyperswarm from 'hyperswarm' */
/** @import { Address } from './arguments.js' */

/** @typedef {{ bootstrap?: Address, timeout: number }} SwarmOptions */

const LOCAL_NODE = { host: '127.0.0.1', firewalled: false, ephemeral: true }
const SEARCH_AGAIN_MS = 2000
/** A peer that was killed stays announced for a while, and takes longer than this to give up on. */
const STRAGGLER_MS = 3000

/**
 * HyperDHT's options for the network of a `bootstrap` node, or else for the public one. A network
 * on loopback is joined on that interface alone.
 * @param {Address} [bootstrap]
 */
export function dhtOptions(bootstrap) {
  if (!bootstrap) return {}
  const isLocal = ['127.0.0.1', 'localhost'].includes(bootstrap.host)
  return { bootstrap: [bootstrap], ...(isLocal && LOCAL_NODE) }
}

/**
 * Looks for the peers of `feed`, and looks again for as long as it has none.
 * @template T
 * @param {Hyperswarm} swarm
 * @param {Feed<T>} feed
 */
export async function search(swarm, feed) {
  const discovery = swarm.join(topicOf(feed), { client: true, server: false })
  const timer = setInterval(() => feed.peers.length > 0 || discovery.refresh(), SEARCH_AGAIN_MS)
  defer(() => clearInterval(timer))
  await discovery.flushed()
  if (swarm.dht.toArray().length === 0) {
    throw new Error('No node of the swarm answers. Check the network, and --bootstrap')
  }
}

/**
 * Lets others find `feed` here.
 * @template T
 * @param {Hyperswarm} swarm
 * @param {Feed<T>} feed
 */
export async function announce(swarm, feed) {
  await swarm.join(topicOf(feed), { client: false, server: true }).flushed()
}

/**
 * Waits for a peer, and brings `feed` to the greatest length that its peers know of.
 * @template T
 * @param {Hyperswarm} swarm
 * @param {Feed<T>} feed
 */
export async function catchUp(swarm, feed) {
  if (feed.peers.length === 0) await once(feed, 'peer-add')
  await hearEveryone(swarm, feed)
}

/**
 * Updates `feed` from all the peers that have been found, since the first to answer may be behind.
 * @template T
 * @param {Hyperswarm} swarm
 * @param {Feed<T>} feed
 */
export async function hearEveryone(swarm, feed) {
  const deadline = Date.now() + STRAGGLER_MS
  const heard = () => feed.peers.filter(({ syncState }) => syncState !== 'connecting').length
  let hasTriedAll = false
  void swarm.flush().then(() => (hasTriedAll = true))
  await until(() => (hasTriedAll && heard() >= swarm.connections.size) || Date.now() > deadline)
  await feed.update({ wait: feed.peers.length > 0 })
}

/**
 * Gives the result of `work`, unless `feed` goes without any peer for `seconds` first.
 * @template T, Result
 * @param {Feed<T>} feed
 * @param {number} seconds
 * @param {Promise<Result>} work
 * @returns {Promise<Result>}
 */
export function unlessAlone(feed, seconds, work) {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      if (feed.peers.length === 0) reject(new Error(`No peer was found in ${seconds} s`))
    }, seconds * 1000).unref()
    const restart = () => void timer.refresh()
    feed.on('peer-remove', restart)
    work.then(resolve, reject).finally(() => {
      clearTimeout(timer)
      feed.off('peer-remove', restart)
    })
  })
}

/** @param {{ discoveryKey: Buffer | null }} feed A feed that is ready. */
function topicOf(feed) {
  return /** @type {Buffer} */ (feed.discoveryKey)
}
