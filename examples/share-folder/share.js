// The share command: watches a folder, and serves its drive.

import { existsSync, statSync } from 'node:fs'
import { join } from 'node:path'
import Localdrive from 'localdrive'
import { forever } from '../kit/program.js'
import { announce } from '../kit/swarm.js'
import { connect, openDrive, STORE } from './drive.js'
import { differences, importFiles } from './import.js'
import { liveLink, staticLink } from './link.js'
import { watch } from './watch.js'

/**
 * @param {string} dir
 * @param {{ static?: boolean } & import('../kit/swarm.js').SwarmOptions} options
 */
export async function share(dir, options) {
  if (!statSync(dir, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`${dir} is not a folder`)
  }
  if (existsSync(join(dir, STORE, 'clone'))) {
    throw new Error(`${dir} is a clone. Serve it with clone --seed, or share a copy of its files`)
  }
  const drive = await openDrive(join(dir, STORE, 'share'))
  const folder = new Localdrive(dir)
  // Watching starts first, so that a change made during the import is not missed.
  const watcher = options.static ? null : await watch(folder)
  await importFiles(folder, drive, await differences(folder, drive))
  if (drive.core.length === 0) throw new Error(`${dir} has no files to share`)

  const { swarm } = await connect(drive, options)
  await announce(swarm, drive.core)
  console.log(options.static ? await staticLink(drive) : liveLink(drive))

  for await (const changes of watcher ?? (await forever()))
    await importFiles(folder, drive, changes)
}
