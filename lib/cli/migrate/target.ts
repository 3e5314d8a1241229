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
  if (existsSync(place) && statSync(place).dev !== statSync(dirname(place)).dev) {
    const message = `${target} is a mount point, which cannot be replaced. Give a folder inside it`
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
    await moveInto(partial, place)
    return result
  } finally {
    await rm(partial, { recursive: true, force: true }).catch(ignore)
  }
}

/** Durably renames the folder `from`, which lies on the same file system, to `place`. */
export async function moveInto(from: string, place: string): Promise<void> {
  const base = nearestExisting(dirname(place))
  try {
    await mkdir(dirname(place), { recursive: true })
    await rename(from, place)
  } catch (error) {
    throw failedTo(`create ${place}`, error)
  }
  for (let child = place; child !== base; child = dirname(child)) await syncFolder(dirname(child))
}

/** Some systems cannot sync a folder, and what it holds is in place either way. */
export async function syncFolder(dir: string): Promise<void> {
  const folder = await open(dir).catch(ignore)
  await folder?.sync().catch(ignore)
  await folder?.close()
}

export function nearestExisting(path: string): string {
  return existsSync(path) || path === dirname(path) ? path : nearestExisting(dirname(path))
}
