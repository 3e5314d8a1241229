/** The folder that a migration makes: it appears whole, or not at all. */

import { randomBytes } from 'node:crypto'
import { existsSync, readdirSync, realpathSync, statSync } from 'node:fs'
import { mkdir, open, rename, rm } from 'node:fs/promises'
import { basename, dirname, join, relative, resolve, sep } from 'node:path'
import { ignore } from '../../log/errors.js'
import { CommandError, failedTo } from '../errors.js'

/** The real path of `target`, provided that a feed from `source` may be put there. */
export function checkTarget(source: string, target: string): string {
  const base = nearestExisting(resolve(target))
  const place = join(realpathSync(base), relative(base, resolve(target)))
  if (existsSync(place) && !(statSync(place).isDirectory() && readdirSync(place).length === 0)) {
    const message = `${target} holds something already. Give a folder that is missing or empty`
    throw new CommandError('STORAGE_CONFLICT', message)
  }
  if (existsSync(source) && place.startsWith(realpathSync(source) + sep)) {
    const message = `${target} lies inside ${source}, which must not change. Give a folder outside it`
    throw new CommandError('STORAGE_CONFLICT', message)
  }
  return place
}

/** Lets `build` make a folder on the same file system as `place`, and then moves it there. */
export async function buildFolder<T>(
  place: string,
  stop: AbortSignal,
  build: (dir: string) => Promise<T>
): Promise<T> {
  const base = nearestExisting(dirname(place))
  const partial = join(base, `.${basename(place)}.partial-${randomBytes(4).toString('hex')}`)
  try {
    const result = await build(partial)
    stop.throwIfAborted()
    await move(partial, place, base).catch((error: unknown) => {
      throw failedTo(`create ${place}`, error)
    })
    return result
  } finally {
    await rm(partial, { recursive: true, force: true }).catch(ignore)
  }
}

/** `base` is the last folder above `to` that was there before. */
async function move(from: string, to: string, base: string): Promise<void> {
  await mkdir(dirname(to), { recursive: true })
  await rename(from, to)
  for (let child = to; child !== base; child = dirname(child)) {
    // Some systems cannot sync a folder, and the feed is in place either way.
    const parent = await open(dirname(child)).catch(ignore)
    await parent?.sync().catch(ignore)
    await parent?.close()
  }
}

function nearestExisting(path: string): string {
  return existsSync(path) || path === dirname(path) ? path : nearestExisting(dirname(path))
}
