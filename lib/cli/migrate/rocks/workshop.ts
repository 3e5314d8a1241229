/**
 * The hidden folder in which a migration is built, and from which it resumes.
 *
 * `result` is renamed into place once it is verified, so an unfinished one is never seen there.
 * `origin` holds the fingerprint of the old folder that it is a copy of.
 */

import { existsSync } from 'node:fs'
import { lstat, mkdir, open, readFile, readdir, rm, stat, statfs } from 'node:fs/promises'
import type { FileHandle } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { CommandError, failedTo } from '../../errors.js'
import { formatSize } from '../../terminal/format.js'
import { say } from '../../terminal/output.js'
import { moveInto, nearestExisting, syncFolder } from '../target.js'
import type { StoragePackage } from './package.js'

export class Workshop {
  readonly result: string
  readonly standIn: string

  private constructor(
    readonly dir: string,
    private readonly place: string,
    private readonly origin: FileHandle
  ) {
    this.result = join(dir, 'result')
    this.standIn = join(dir, 'stand-in')
  }

  /** Opens and locks the workshop for a folder at `place`. Only its owner can read it. */
  static async enter(place: string, { tryLock }: StoragePackage): Promise<Workshop> {
    const dir = join(nearestExisting(dirname(place)), `.${basename(place)}.partial`)
    const origin = await mkdir(dir, { recursive: true, mode: 0o700 })
      .then(() => checkOwner(dir))
      .then(() => open(join(dir, 'origin'), 'a+'))
      .catch((error: unknown) => {
        throw failedTo(`create ${dir}`, error)
      })
    if (tryLock(origin.fd, { shared: false })) return new Workshop(dir, place, origin)
    await origin.close()
    throw new CommandError('ELOCKED', `Another migration to ${place} is running`)
  }

  get isBegun(): boolean {
    return existsSync(this.result)
  }

  /** Keeps earlier work only if it was on the same source, in the same state. */
  async begin(source: string, fingerprint: string): Promise<void> {
    const origin = `${this.place} ${fingerprint}\n`
    const isSame = (await readFile(this.origin, 'utf8')) === origin
    if (this.isBegun) {
      say(isSame ? 'Resuming' : `${source} has changed since the last attempt: starting again`)
    }
    await remove(this.standIn)
    if (isSame) return
    await this.discard()
    await this.origin.writeFile(origin)
    await this.origin.sync()
  }

  /** Fails unless there is room for `bytes`, less those of the result so far if they are among them. */
  async checkSpace(bytes: number, isResult: boolean): Promise<void> {
    const { bavail, bsize } = await statfs(this.dir)
    const free = bavail * bsize
    if (bytes <= free) return
    const needed = bytes - (isResult && this.isBegun ? await usage(this.result) : 0)
    if (needed <= free) return
    const message = `The migration needs about ${formatSize(needed)} in ${dirname(this.dir)}, which has ${formatSize(free)} free`
    throw new CommandError('ENOSPC', message)
  }

  /** The origin is disowned first, so that a half-deleted result is never resumed. */
  async discard(): Promise<void> {
    await this.origin.truncate()
    await this.origin.sync()
    await remove(this.result)
    await syncFolder(this.dir)
  }

  async deliver(): Promise<void> {
    await remove(this.standIn)
    await moveInto(this.result, this.place)
  }

  /** Leaves nothing behind but work that can be resumed. */
  async leave(): Promise<void> {
    try {
      await remove(this.isBegun ? this.standIn : this.dir)
    } finally {
      await this.origin.close()
    }
  }
}

/** Secret keys are about to be put there. */
async function checkOwner(dir: string): Promise<void> {
  const facts = await lstat(dir)
  if (!facts.isDirectory() || facts.uid !== (process.geteuid?.() ?? facts.uid)) {
    throw new CommandError('STORAGE_CONFLICT', 'it is there already, and is not a folder of yours')
  }
}

function remove(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true })
}

async function usage(dir: string): Promise<number> {
  let bytes = 0
  for (const name of await readdir(dir, { recursive: true })) {
    bytes += (await stat(join(dir, name))).blocks * 512
  }
  return bytes
}
