/** Repairs the feed in a folder that is not open, and need not open. */

import { addon, type NativeStore, type Repair } from './addon.js'
import { fromAddon } from './errors.js'
import { lockStoreAround } from './folders.js'

export async function repairFolder(path: string, key: Buffer | null): Promise<Repair> {
  let store: NativeStore | null = null
  try {
    store = await lockStoreAround(path)
    return await addon.repair(path, key)
  } catch (error) {
    throw fromAddon(error)
  } finally {
    await store?.close()
  }
}
