/** Repairs the feed in a folder that is not open, and need not open. */

import { existsSync, realpathSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { addon, type NativeStore, type Runs } from './addon.js'
import { fromAddon } from './errors.js'

/** What a repair did. */
export interface Repair {
  length: number
  blocks: number
  rebuiltNodes: number
  droppedNodes: number
  /** Intact blocks that were not claimed, and now are. */
  regained: Runs
  /** Blocks that were claimed, and are damaged or cannot be proved. */
  lost: Runs
  /** The feed had been longer, and no signature for that length can be verified. */
  isShortened: boolean
  /** The file that the secret key was moved to. */
  secretKey?: string
  notes: string[]
  copies: string[]
}

interface Repairer {
  repair(path: string, key: Uint8Array | null): Promise<Repair>
}

export async function repairFolder(path: string, key: Buffer | null): Promise<Repair> {
  let store: NativeStore | undefined
  try {
    store = await lockStoreAround(path)
    return await (addon as typeof addon & Repairer).repair(path, key)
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
