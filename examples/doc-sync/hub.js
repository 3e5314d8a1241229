// A connection to the hub: a `ferrocore serve --mirror` that holds every writer's feed.

import { once } from 'node:events'
import { connect } from 'node:net'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import Hypercore from 'ferrocore'
import { defer } from '../kit/program.js'
import { keyOf } from './document.js'

/** @typedef {import('ferrocore').Feed<import('./blocks.js').Block>} WriterFeed */

/**
 * Replicates `feeds` with the hub, and runs `work` once the hub has said how long each one is.
 * Rejects if the connection ends first.
 * @param {import('../kit/arguments.js').Address} address
 * @param {WriterFeed[]} feeds
 * @param {number} seconds How long the hub may take to answer.
 * @param {() => Promise<void>} work
 * @returns {Promise<number>} The bytes that came from the hub.
 */
export async function withHub(address, feeds, seconds, work) {
  const name = `The hub at ${address.host}:${address.port}`
  const socket = connect(address).setNoDelay()
  defer(() => socket.destroy())
  const stream = Hypercore.createProtocolStream(true)
  const lost = pipeline(socket, stream, socket).then(
    () => Promise.reject(new Error(`${name} hung up`)),
    (error) => Promise.reject(new Error(`${name} is out of reach: ${error.message}`))
  )

  /** @param {WriterFeed} feed */
  async function attach(feed) {
    const joined = once(feed, 'peer-add')
    feed.replicate(stream)
    if (!(await Promise.race([joined, sleep(seconds * 1000, false, { ref: false })]))) {
      throw new Error(`${name} does not answer for ${keyOf(feed)}. Is that key on its list?`)
    }
    await feed.update({ wait: true })
  }
  await Promise.race([lost, Promise.all(feeds.map(attach)).then(work)])
  return socket.bytesRead
}
