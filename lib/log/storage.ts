/** The places that a feed can be kept in, and the home that each gives. */

import { fileURLToPath } from 'node:url'
import { addon, type Folder, type NativeStore } from './addon.js'
import { ArchiveHome, isArchive } from './archive.js'
import { coded, ignore } from './errors.js'
import { lockStoreAround } from './folders.js'
import { SharedHome, type Home } from './home.js'
import type { LogOptions } from './options.js'
import { RandomAccessFolder, type RandomAccessFactory } from './random-access.js'

/** A folder in memory. What is stored in it lasts as long as this object, and can be reopened. */
export class MemoryStorage {
  readonly #folder = addon.Folder.memory()

  /** @internal */
  get folder(): Folder {
    return this.#folder
  }
}

/** A path, a `file:` URL, memory, or a `random-access-storage` factory. */
export type Location = string | URL | MemoryStorage | RandomAccessFactory

/** Anywhere that a feed can be kept. The path of a file, or an HTTP or HTTPS URL, is an archive. */
export type Storage = Location | SharedHome

export function isStorage(value: unknown): value is Storage {
  const classes = [URL, MemoryStorage, SharedHome, Function]
  return typeof value === 'string' || classes.some((type) => value instanceof type)
}

export interface Place {
  folder: Folder
  /** Set for a folder on disk. */
  path?: string
  close(): Promise<void>
}

export function openFolder(location: unknown): Place {
  if (typeof location === 'function') return new RandomAccessFolder(location as RandomAccessFactory)
  const close = async (): Promise<void> => {}
  if (location instanceof MemoryStorage) return { folder: location.folder, close }
  const path = location instanceof URL ? fileURLToPath(location) : location
  if (typeof path === 'string' && path !== '')
    return { folder: addon.Folder.disk(path), path, close }
  throw coded(
    'BAD_ARGUMENT',
    'The storage must be a path, a Store, a MemoryStorage or a random-access-storage factory'
  )
}

export function homeOf(storage: unknown, options: LogOptions = {}): Home {
  if (storage instanceof SharedHome) return storage.home
  if (options.format === 'archive' || isArchive(storage)) return new ArchiveHome(storage, options)
  return {
    formatNow: () =>
      isStorage(storage) && storage !== '' ? openFolder(storage).folder.formatNow() : null,
    async enter(options) {
      const place = openFolder(storage)
      let store: NativeStore | null = null
      const leave = async (): Promise<void> => {
        await store?.close()
        await place.close()
      }
      try {
        if (place.path && !options.readOnly) store = await lockStoreAround(place.path)
        return { native: await place.folder.openLog(options), leave }
      } catch (error) {
        await leave().catch(ignore)
        throw error
      }
    }
  }
}
