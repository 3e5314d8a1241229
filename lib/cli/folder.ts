/** Opens the feed in a folder, and takes back a new one that came to nothing. */

import { existsSync, mkdirSync, rmdirSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { Feed } from '../feed/feed.js'
import type { FeedOptions } from '../feed/options.js'
import { codeOf } from './errors.js'

export type OpenOptions = FeedOptions<never>

/** A feed that is open for writing. */
export interface Destination {
  feed: Feed
  /** Closes the feed after a failure. Resolves to false if it was new and empty, and so is gone. */
  abandon(): Promise<boolean>
}

/** Runs `use` on the feed, without creating or changing anything. */
export async function readFeed(
  dir: string,
  use: (feed: Feed) => Promise<void>,
  options: OpenOptions = {}
): Promise<void> {
  const feed = await open(dir, { ...options, readOnly: true, createIfMissing: false })
  try {
    await use(feed)
  } finally {
    await feed.close()
  }
}

/** Null if the folder holds no feed. */
export async function openExisting(dir: string, options: OpenOptions): Promise<Destination | null> {
  try {
    const feed = await open(dir, { ...options, createIfMissing: false })
    return { feed, abandon: () => feed.close().then(() => true) }
  } catch (error) {
    if (codeOf(error) === 'STORAGE_EMPTY') return null
    throw error
  }
}

export async function create(dir: string, options: OpenOptions): Promise<Destination> {
  const newFolders: string[] = []
  let base = resolve(dir)
  for (; !existsSync(base) && base !== dirname(base); base = dirname(base)) newFolders.push(base)
  const feed = await open(dir, options)

  const abandon = async (): Promise<boolean> => {
    if (feed.length > 0 || !feed.readable) return feed.close().then(() => true)
    // Left there, a feed under a mistyped key would make the folder refuse the right one.
    await feed.purge()
    // Purging takes an emptied folder with it, even one that the user made.
    mkdirSync(base, { recursive: true })
    newFolders.forEach(removeIfEmpty)
    return false
  }
  return { feed, abandon }
}

async function open(dir: string, options: OpenOptions): Promise<Feed> {
  const feed = new Feed(dir, options)
  await feed.ready()
  return feed
}

function removeIfEmpty(folder: string): void {
  try {
    rmdirSync(folder)
  } catch {
    // It is gone already, or holds something that is not ours.
  }
}
