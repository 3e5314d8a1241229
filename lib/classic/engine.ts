/** The `Feed` under a classic feed: how Hypercore 9's arguments open it, and its codecs. */

import { Feed } from '../feed/feed.js'
import type { FeedOptions } from '../feed/options.js'
import type { Session } from '../feed/session.js'
import { coded } from '../log/errors.js'
import { parseKey } from '../log/keys.js'
import { codecs } from '../log/packages.js'
import { createFile, type RandomAccess, type RandomAccessFactory } from '../log/random-access.js'
import { keyFile } from './key-files.js'
import type { ClassicOptions, ValueCodec, ValueEncoding } from './options.js'

/** In the order in which Hypercore 9 asks a factory for them. */
const FILE_NAMES = ['key', 'secret_key', 'tree', 'data', 'bitfield', 'signatures']
/** Options that would change what is stored, and so must not be ignored. */
const UNSUPPORTED = ['crypto', 'indexing']

/** A folder's path, or a `random-access-storage` factory. */
export type ClassicStorage = string | RandomAccessFactory

export class Engine extends Feed {
  /** The files of a factory. */
  declare files: RandomAccess[]

  static open<T>(
    storage: ClassicStorage,
    key: Buffer | string | null,
    options: ClassicOptions<T>
  ): Engine {
    if (typeof storage !== 'string' && typeof storage !== 'function') {
      throw coded('BAD_ARGUMENT', 'Storage should be a function or string')
    }
    for (const name of UNSUPPORTED) {
      if ((options as Record<string, unknown>)[name])
        throw coded('BAD_ARGUMENT', `Ferrocore has no ${name} option`)
    }
    const settings = settingsOf(key, options)
    // A factory of Hypercore 9's may count on being asked for these six alone, and once each.
    const files =
      typeof storage === 'string' ? [] : FILE_NAMES.map((name) => createFile(storage, name))
    const factory = (name: string): RandomAccess => {
      const position = FILE_NAMES.indexOf(name)
      if (position !== -1) return name.endsWith('key') ? keyFile(files[position]) : files[position]
      throw coded('BAD_ARGUMENT', `A SLEEP folder has no file named ${name}`)
    }
    return Object.assign(new Engine(typeof storage === 'string' ? storage : factory, settings), {
      files
    })
  }

  /** The handle's own state, which `Feed` keeps to itself. */
  get own(): Session {
    return this.inner
  }
}

export function valueCodec<T>(encoding: ValueEncoding<T> | undefined): ValueCodec<T> {
  return codecs(encoding === 'json' ? 'ndjson' : encoding)
}

function settingsOf<T>(
  givenKey: Buffer | string | null,
  options: ClassicOptions<T>
): FeedOptions<never> {
  const key = givenKey ? parseKey(givenKey) : null
  const secretKey =
    typeof options.secretKey === 'string'
      ? Buffer.from(options.secretKey, 'hex')
      : options.secretKey
  const { storeSecretKey, overwrite, force, allowPush, durability } = options
  return {
    key,
    storeSecretKey,
    allowPush,
    durability,
    format: 'sleep',
    // Without a key, Hypercore 9 makes a new key pair whatever secret it was given.
    keyPair: key && secretKey ? { publicKey: key, secretKey } : null,
    static: options.live === false,
    overwrite: !!overwrite,
    force: !!force,
    createIfMissing: options.createIfMissing !== false || key !== null,
    eagerUpgrade: !options.sparse || !!options.eagerUpdate
  }
}
