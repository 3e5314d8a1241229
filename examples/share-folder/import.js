// Copies a folder's changes into its drive, in content-defined chunks.

import { pipeline } from 'node:stream/promises'
import MirrorDrive from 'mirror-drive'
import { chunks } from './chunks.js'
import { isInStore } from './drive.js'

/** @import Hyperdrive from 'hyperdrive' */
/** @import Localdrive from 'localdrive' */
/** @typedef {Map<string, import('localdrive').Entry | null>} Changes Null means gone. */

/**
 * The files in which the folder and the drive differ, by their content.
 * @param {Localdrive} folder
 * @param {Hyperdrive} drive
 */
export async function differences(folder, drive) {
  const mirror = new MirrorDrive(folder, drive, { ignore: isInStore, dryRun: true })
  /** @type {Changes} */
  const changes = new Map()
  for await (const { key } of mirror) changes.set(key, await folder.entry(key))
  return changes
}

/**
 * Makes one new version of the drive.
 * @param {Localdrive} folder
 * @param {Hyperdrive} drive
 * @param {Changes} changes
 */
export async function importFiles(folder, drive, changes) {
  const batch = drive.batch()
  const count = { add: 0, change: 0, remove: 0 }
  for (const [key, entry] of changes) {
    const isShared = await drive.exists(key)
    if (entry?.value.blob && (await copy(folder, batch, key, entry.value.executable))) {
      count[isShared ? 'change' : 'add']++
    } else if (isShared) {
      await batch.del(key)
      count.remove++
    } else if (entry && !entry.value.blob) {
      console.error(`Left out ${key.slice(1)}, which is a symbolic link`)
    }
  }
  await batch.flush()
  const { add, change, remove } = count
  console.error(`Version ${drive.version}: ${add} added, ${change} changed, ${remove} removed`)
}

/**
 * Copies a file, and says whether it was still there.
 * @param {Localdrive} folder
 * @param {Hyperdrive} drive
 * @param {string} key
 * @param {boolean} executable
 */
async function copy(folder, drive, key, executable) {
  // With `dedup`, the drive points to the chunks that the file's last version already has.
  const target = drive.createWriteStream(key, { dedup: true, executable })
  try {
    await pipeline(chunks(folder.createReadStream(key)), target)
    return true
  } catch (error) {
    if (/** @type {NodeJS.ErrnoException} */ (error).code === 'ENOENT') return false
    throw error
  }
}
