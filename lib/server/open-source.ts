/** Opens what is to be served, and checks it against the options. */

import { existsSync, readdirSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { Feed } from '../feed/feed.js'
import { checkReplicable, isArchive, pathOf } from '../log/archive.js'
import { coded, ignore } from '../log/errors.js'
import { isStoreFolder } from '../log/folders.js'
import { homeOf } from '../log/storage.js'
import { parseKey } from '../log/keys.js'
import { UPLOAD_ONLY } from '../store/shared-core.js'
import { Store } from '../store/store.js'
import { unlessStopped } from '../system/abort.js'
import type { Report } from './events.js'
import { FeedSource } from './feed-source.js'
import type { ServeOptions } from './options.js'
import type { Source } from './source.js'
import { StoreSource } from './store-source.js'

export async function openSource(
  given: string | URL | Feed<unknown> | Store,
  options: ServeOptions,
  report: Report,
  stop: AbortSignal
): Promise<Source> {
  const store =
    given instanceof Store ? given : given instanceof Feed ? null : storeAt(given, options)
  const opened = store ?? feedOf(given as string | URL | Feed<unknown>, options)
  try {
    await unlessStopped(opened.ready(), stop)
    if (opened instanceof Store) {
      checkStore(opened, options)
      return new StoreSource(opened, opened !== given, report)
    }
    checkFeed(opened, options)
    return new FeedSource(opened, report)
  } catch (error) {
    if (opened !== given) await opened.close().catch(ignore)
    throw error
  }
}

/** Null if the location is to be opened as a feed, which then reports what else it may be. */
function storeAt(location: string | URL, options: ServeOptions): Store | null {
  if (isArchive(location)) return null
  const path = pathOf(location, 'What is served, if it is no Feed or Store,')
  const { mirror, idleTimeout, maxOpenFeeds } = options
  if (!isStoreFolder(path)) {
    if (mirror === undefined || homeOf(path).formatNow?.()) return null
    checkEmpty(path, mirror)
  }
  return new Store(path, { readOnly: mirror === undefined, idleTimeout, maxOpenFeeds })
}

/** A mistyped path must not turn someone's folder into a store. */
function checkEmpty(path: string, mirror: ServeOptions['mirror']): void {
  const isList = typeof mirror === 'string' || mirror instanceof URL
  const list = isList ? resolve(pathOf(mirror, 'The list of keys')) : null
  const isContent = (name: string): boolean =>
    !name.startsWith('.') && name !== 'lost+found' && resolve(path, name) !== list
  if (!existsSync(path) || !readdirSync(path).some(isContent)) return
  const hint = existsSync(join(path, 'db')) ? ' One of Corestore 7 needs `ferrocore migrate`.' : ''
  throw coded('STORAGE_CONFLICT', `${path} is neither a store nor empty.${hint} Use another folder`)
}

function feedOf(given: string | URL | Feed<unknown>, { key }: ServeOptions): Feed<unknown> {
  if (given instanceof Feed) return given.session()
  return new Feed(given, { ...UPLOAD_ONLY, key, readOnly: true, createIfMissing: false })
}

function checkStore(store: Store, { key, mirror }: ServeOptions): void {
  if (store.home.closing) throw coded('SESSION_CLOSED', 'The store is closed')
  if (key) throw coded('BAD_ARGUMENT', 'A key names one feed, and this is a store')
  if (mirror !== undefined && store.readOnly) {
    throw coded('SESSION_NOT_WRITABLE', 'Cannot mirror into a store that is read-only')
  }
}

function checkFeed(feed: Feed<unknown>, { key, mirror, swarm }: ServeOptions): void {
  checkReplicable(feed)
  if (mirror !== undefined) {
    throw coded('STORAGE_CONFLICT', 'This is one feed. Mirroring needs a store, or an empty folder')
  }
  if (feed.key === null) {
    throw coded('INVALID_OPERATION', 'A static feed has no key until it is finalized')
  }
  if (key && !parseKey(key).equals(feed.key)) {
    throw coded('STORAGE_CONFLICT', 'The feed has another key')
  }
  if (swarm && feed.hashType === 'blake2b-dat') {
    throw coded(
      'INVALID_OPERATION',
      "A SLEEP feed's peers are not on Hyperswarm: serve it over TCP"
    )
  }
}
