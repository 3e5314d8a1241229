// The clone command: lists a drive's files, or writes them to a folder.

import { once } from 'node:events'
import { existsSync, readdirSync } from 'node:fs'
import { join, posix } from 'node:path'
import { MemoryStorage } from 'hypercore'
import Localdrive from 'localdrive'
import MirrorDrive from 'mirror-drive'
import { forever } from '../kit/program.js'
import { announce, catchUp, unlessAlone } from '../kit/swarm.js'
import { connect, isInStore, openDrive, STORE } from './drive.js'
import { checkPin } from './link.js'

/** @import Hyperdrive from 'hyperdrive' */
/** @import { SwarmOptions } from '../kit/swarm.js' */
/** @import { Link } from './link.js' */

/** The name, in the drive's user data, of the version that the folder shows. */
const WRITTEN = 'share-folder/written'

/**
 * Prints the size and name of each file, and downloads none of them.
 * @param {Link} link
 * @param {SwarmOptions} options
 */
export async function list(link, options) {
  const drive = await openDrive(new MemoryStorage(), link.key)
  const { version } = await meet(drive, link, options)
  async function print() {
    const blobs = await drive.getBlobs()
    for await (const { key, value } of drive.checkout(version).list()) {
      if (value.blob) console.log(`${await blobs.getByteLength(value.blob)}\t${key.slice(1)}`)
    }
  }
  await unlessAlone(drive.core, options.timeout, print())
}

/**
 * @param {Link} link
 * @param {string} dir
 * @param {{ live?: boolean, seed?: boolean } & SwarmOptions} options
 */
export async function clone(link, dir, options) {
  if (options.live && link.pin) throw new Error('A static link never changes: leave out --live')
  const drive = await openDrive(storeIn(dir, link.key), link.key)
  const { swarm, received, version } = await meet(drive, link, options, options.seed)

  let [shown, counted] = [0, 0]
  /** @param {number} version */
  async function show(version) {
    const changes = await writeVersion(drive, version, dir)
    console.error(`Version ${version}: ${changes}; ${received() - counted} bytes received`)
    shown = version
    counted = received()
  }
  await unlessAlone(drive.core, options.timeout, show(version))

  if (options.seed) {
    await unlessAlone(drive.core, options.timeout, keepEverything(drive))
    await announce(swarm, drive.core)
    console.error('Seeding until Ctrl-C')
  }
  while (options.live) {
    if (drive.version === shown) await once(drive.core, 'append')
    await show(drive.version)
  }
  if (options.seed) await forever()
}

/**
 * Where a clone keeps its feeds. A folder with other things in it is refused.
 * @param {string} dir
 * @param {Buffer} key
 */
function storeIn(dir, key) {
  const store = join(dir, STORE, 'clone', key.toString('hex'))
  const isTaken = existsSync(dir) && readdirSync(dir).some((name) => name !== STORE)
  if (isTaken && !existsSync(store)) {
    throw new Error(`${dir} is not empty, and is not a clone of this link`)
  }
  return store
}

/**
 * Joins the swarm, and finds the version that the link stands for.
 * @param {Hyperdrive} drive
 * @param {Link} link
 * @param {SwarmOptions} options
 * @param {boolean} [mayBeAlone] A seed that holds everything can start again without any peer.
 */
async function meet(drive, { pin }, options, mayBeAlone = false) {
  const network = await connect(drive, options)
  if (!(mayBeAlone && (await holdsEverything(drive)))) {
    await unlessAlone(drive.core, options.timeout, catchUp(network.swarm, drive.core))
  }
  if (pin) await unlessAlone(drive.core, options.timeout, checkPin(drive, pin))
  return { ...network, version: pin?.version ?? drive.version }
}

/**
 * Brings the folder from the version that it shows to another. Files that are the same in both are
 * left alone, and so are files that the drive never had.
 * @param {Hyperdrive} drive
 * @param {number} version
 * @param {string} dir
 */
async function writeVersion(drive, version, dir) {
  const written = Number((await drive.core.getUserData(WRITTEN))?.toString() ?? 1)
  // In bulk, or the walk below would ask for the entries one round trip at a time.
  if (written < version) drive.core.download({ start: written, end: version })
  const checkout = drive.checkout(version)
  const folder = new Localdrive(dir, { atomic: true })
  const entries = []
  let removed = 0
  for await (const { left: now, right: before } of checkout.diff(written)) {
    // An entry without a blob is a symbolic link, which could lead out of the folder.
    if (now?.value.blob && isSafe(now.key)) {
      entries.push(now.key)
    } else if (before?.value.blob && isSafe(before.key)) {
      await folder.del(before.key)
      removed++
    }
  }
  const mirror = new MirrorDrive(checkout, folder, { entries, prune: false })
  await mirror.done()
  await checkout.close()
  await drive.core.setUserData(WRITTEN, String(version))
  return `${mirror.count.add} added, ${mirror.count.change} changed, ${removed} removed`
}

/**
 * Whether a name, which the writer chose, stays inside the folder and out of its store.
 * @param {string} key
 */
function isSafe(key) {
  return key === posix.resolve('/', key) && !key.includes('\\') && !isInStore(key)
}

/**
 * Downloads every version, and those to come, so that a seed has whatever it is asked for.
 * @param {Hyperdrive} drive
 */
async function keepEverything(drive) {
  for (const feed of [drive.core, (await drive.getBlobs()).core]) {
    feed.download({ start: 0, end: -1 })
    await feed.download({ start: 0, end: feed.length }).done()
  }
}

/** @param {Hyperdrive} drive */
async function holdsEverything(drive) {
  /** @param {Hyperdrive['core']} feed */
  const isWhole = (feed) => feed.length > 0 && feed.contiguousLength === feed.length
  return isWhole(drive.core) && isWhole((await drive.getBlobs()).core)
}
