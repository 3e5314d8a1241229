/** Repairs the feed in a folder that is not open, and need not open. */

import { existsSync, realpathSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { addon, type NativeStore, type Repair } from './addon.js'
import { fromAddon } from './errors.js'

export async function repairFolder(path: string, key: Buffer | null): Promise<Repair> {
  let store: NativeStore | undefined
  try {
    store = await lockStoreAround(path)
    // A repair takes the parts of atoms out of the oplog, so the store decides on them first.
    await store?.recover()
    return await addon.repair(path, key)
  } catch (error) {
    throw fromAddon(error)
  } finally {
    await store?.close()
  }
}

/** The feeds of a store take no locks of their own, so only the store's shows one to be in use. */
function lockStoreAround(path: string): Promise<NativeStore> | undefined {
  if (!existsSync(path)) return
  const cores = resolve(realpathSync(path), '../../..')
  if (basename(cores) !== 'cores' || !existsSync(join(cores, '../primary-key'))) return
  return addon.Folder.disk(join(cores, '..')).openStore(false, 'grouped')
}
