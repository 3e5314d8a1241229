// Notices which files of a folder change. It polls: file system events miss too much, such as a
// file that becomes a folder.

import { setTimeout as sleep } from 'node:timers/promises'
import { isDeepStrictEqual } from 'node:util'
import { isInStore } from './drive.js'

/** @import Localdrive, { Entry } from 'localdrive' */

const POLL_MS = 500

/**
 * Notes the folder's state, and gives a stream of the changes from then on.
 * @param {Localdrive} folder
 */
export async function watch(folder) {
  let before = await scan(folder)
  return (async function* () {
    for (;;) {
      await sleep(POLL_MS, null, { ref: false })
      const now = await scan(folder)
      const names = new Set([...before.keys(), ...now.keys()])
      const changed = [...names].filter(
        (name) => !isDeepStrictEqual(before.get(name), now.get(name))
      )
      before = now
      if (changed.length > 0) yield new Map(changed.map((name) => [name, now.get(name) ?? null]))
    }
  })()
}

/**
 * Each entry has its file's size, mode and time of change.
 * @param {Localdrive} folder
 */
async function scan(folder) {
  /** @type {Map<string, Entry>} */
  const entries = new Map()
  for await (const entry of folder.list('/', { ignore: isInStore })) entries.set(entry.key, entry)
  return entries
}
