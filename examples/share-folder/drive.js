// Opening a Hyperdrive, and putting it on Hyperswarm.

import Corestore from 'corestore'
import DHT from 'hyperdht'
import Hyperdrive from 'hyperdrive'
import Hyperswarm from 'hyperswarm'
import { defer } from '../kit/program.js'
import { dhtOptions, search } from '../kit/swarm.js'

/** The folder, inside a shared or cloned one, that holds its feeds and its secret key. */
export const STORE = '.share-folder'

/**
 * Whether a path leads into a store, at any depth: a shared folder may have another inside it.
 * @param {string} path
 */
export function isInStore(path) {
  return path.toLowerCase().split(/[/\\]/).includes(STORE)
}

/**
 * @param {ConstructorParameters<typeof Corestore>[0]} storage
 * @param {Buffer} [key] Default: the drive that this store writes.
 */
export async function openDrive(storage, key) {
  const drive = new Hyperdrive(new Corestore(storage), key)
  await drive.ready()
  defer(() => drive.close())
  return drive
}

/**
 * @param {Hyperdrive} drive
 * @param {import('../kit/swarm.js').SwarmOptions} options
 */
export async function connect(drive, { bootstrap }) {
  const swarm = new Hyperswarm({ dht: new DHT(dhtOptions(bootstrap)) })
  defer(() => swarm.destroy())
  /** @type {Set<import('hyperswarm').Connection>} */
  const connections = new Set()
  let bytesOfClosed = 0
  swarm.on('connection', (connection) => {
    connections.add(connection)
    connection.once('close', () => {
      connections.delete(connection)
      bytesOfClosed += connection.rawBytesRead
    })
    drive.corestore.replicate(connection)
  })
  await search(swarm, drive.core)
  /** Every byte that has come from a peer: blocks, proofs and framing. */
  const received = () =>
    [...connections].reduce((sum, one) => sum + one.rawBytesRead, bytesOfClosed)
  return { swarm, received }
}
