/** Where feeds and stores keep their files, for code that is handed a path into one. */

import { existsSync, realpathSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { addon, type NativeStore } from './addon.js'

/** The files of a feed, in either format. */
export const FEED_FILES = [
  'oplog',
  'header',
  'tree',
  'data',
  'bitfield',
  'marks.v1',
  'key',
  'secret_key',
  'signatures'
]
const STORE_FILES = ['primary-key', 'catalogue.v1']

export function isStoreFolder(path: string): boolean {
  // Corestore 6 has no `primary-key` if its application keeps that.
  return ['primary-key', 'cores'].some((name) => existsSync(join(path, name)))
}

export function folderInStore(store: string, discoveryKey: Buffer): string {
  const id = discoveryKey.toString('hex')
  return join(store, 'cores', id.slice(0, 2), id.slice(2, 4), id)
}

/** Whether the feed or the store beside `path` has a use for a file of that name. */
export function isReserved(path: string): boolean {
  const real = followLinks(path)
  const [folder, name] = [dirname(real), basename(real)]
  const isFeed = ['oplog', 'signatures'].some((mark) => existsSync(join(folder, mark)))
  const isStore = isStoreFolder(folder)
  return [...(isFeed || isStore ? FEED_FILES : []), ...(isStore ? STORE_FILES : [])].includes(name)
}

/**
 * Opens the store that the feed's folder at `path` lies in, if any, before the feed is changed
 * alone. Only the store's lock shows its feeds to be in use, and only the store can decide on atoms
 * that a crash has cut short.
 */
export async function lockStoreAround(path: string): Promise<NativeStore | null> {
  const cores = resolve(followLinks(path), '../../..')
  if (basename(cores) !== 'cores' || !existsSync(join(cores, '../primary-key'))) return null
  const store = await addon.Folder.disk(dirname(cores)).openStore(false, 'grouped')
  try {
    await store.recover()
    return store
  } catch (error) {
    await store.close()
    throw error
  }
}

function followLinks(path: string): string {
  return existsSync(path) ? realpathSync(path) : resolve(path)
}
