/** Where a feed lives: a folder of its own, or a place in a store. */

import { fileURLToPath } from 'node:url'
import {
  addon,
  type Folder,
  type Format,
  type Name,
  type NativeLog,
  type OpenOptions
} from './addon.js'
import { ArchiveHome, isArchive } from './archive.js'
import { coded, ignore } from './errors.js'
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

/** Which feed of a store is meant, besides what its options say. */
export interface Address {
  discoveryKey: Buffer | null
  name: Name | null
  /** Whoever has it open, for those who look for it through the store. */
  owner?: { discoveryKey: Buffer | null }
  /** Closes the feed, if its home closes first. */
  evict(): Promise<void>
  flush(): Promise<void>
}

export interface Tenancy {
  native: NativeLog
  /** Called once `native` is closed. */
  leave(purged: boolean): Promise<void>
}

export interface Home {
  readonly durability?: string
  readonly readOnly?: boolean
  enter(options: OpenOptions, address: Address): Promise<Tenancy>
  /** The format of the stored feed, if there is one and that can be told at once. */
  formatNow?(): Format | null
  /** Runs `action` on this home, which is opened again for it if it has closed. */
  revisit?(action: (home: Home) => Promise<void>): Promise<void>
  notePurge?(purging: Promise<void>): void
  /** Fails the reads that closing would otherwise wait for, and any that come later. */
  interrupt?(): void
}

/** A store of many feeds. The class lives a layer up; this is all that a feed needs of it. */
export abstract class SharedHome {
  readonly #home: Home

  /** @internal */
  constructor(home: Home) {
    this.#home = home
  }

  /** @internal */
  get home(): Home {
    return this.#home
  }
}

/** Anywhere that a feed can be kept. The path of a file, or an HTTP or HTTPS URL, is an archive. */
export type Storage = Location | SharedHome

export function isStorage(value: unknown): value is Storage {
  const classes = [URL, MemoryStorage, SharedHome, Function]
  return typeof value === 'string' || classes.some((type) => value instanceof type)
}

export function openFolder(location: unknown): { folder: Folder; close(): Promise<void> } {
  if (typeof location === 'function') return new RandomAccessFolder(location as RandomAccessFactory)
  const close = async (): Promise<void> => {}
  if (location instanceof MemoryStorage) return { folder: location.folder, close }
  const path = location instanceof URL ? fileURLToPath(location) : location
  if (typeof path === 'string' && path !== '') return { folder: addon.Folder.disk(path), close }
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
      try {
        return { native: await place.folder.openLog(options), leave: () => place.close() }
      } catch (error) {
        await place.close().catch(ignore)
        throw error
      }
    }
  }
}
