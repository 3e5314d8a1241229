/** What the commands that only read take: a feed's folder, a store, an archive, or an archive's URL. */

import { Option } from 'commander'
import { Feed } from '../feed/feed.js'
import { isStoreFolder } from '../log/folders.js'
import { webUrlOf } from '../log/http-client.js'
import { parseKey } from '../log/keys.js'
import { Store } from '../store/store.js'
import { UsageError, describe } from './errors.js'
import type { OpenOptions } from './folder.js'
import { unlessStopped } from './terminal/signals.js'

export const SOURCE_HELP = "the feed's folder, a store with --key, or an archive's file or URL"

export interface SourceOptions {
  key?: string
}

export function keyOption(): Option {
  return new Option('--key <key>', 'the key that the feed must have; a URL needs it')
}

/** Commander would repeat a bad argument, and a key with one wrong character is still a secret. */
export function expectedKey(source: string, { key }: SourceOptions): Buffer | null {
  try {
    const isUrl = webUrlOf(source) !== null
    if (isUrl && key === undefined) throw new Error('A URL needs --key, to verify what it sends')
    return key === undefined ? null : parseKey(key)
  } catch (error) {
    throw new UsageError(describe(error))
  }
}

/** Whether `source` is a store, in which case `key` has to say which feed is meant. */
export function isInStore(source: string, key: Buffer | null): boolean {
  if (!isStoreFolder(source)) return false
  if (key === null) throw new UsageError(`${source} is a store: name one of its feeds with --key`)
  return true
}

/** Runs `use` on the feed, without creating or changing anything. `stop` ends a wait for a server. */
export async function readSource(
  source: string,
  given: SourceOptions,
  stop: AbortSignal,
  use: (feed: Feed) => Promise<void>,
  options: OpenOptions = {}
): Promise<void> {
  const key = expectedKey(source, given)
  const store = isInStore(source, key) ? new Store(source, { readOnly: true }) : null
  const feed = new Feed(store ?? source, {
    ...options,
    key,
    readOnly: true,
    createIfMissing: false
  })
  try {
    await unlessStopped(feed.ready(), stop)
    await use(feed)
  } finally {
    await feed.close()
    await store?.close()
  }
}
