/**
 * The files of a RocksDB folder, which are never handed to RocksDB.
 *
 * Opening a database writes logs and locks, and `hypercore-storage` upgrades what it finds. So they
 * get a stand-in: links to the tables, which RocksDB never writes to again, and copies of the rest.
 */

import { createHash } from 'node:crypto'
import { constants, existsSync } from 'node:fs'
import { chmod, copyFile, mkdir, open, readdir, rm, stat, symlink } from 'node:fs/promises'
import { dirname, join, relative, resolve } from 'node:path'
import { folderInStore } from '../../../log/folders.js'
import { CommandError, failedTo } from '../../errors.js'
import type { StoragePackage } from './package.js'

const TABLE = /^\d+\.(sst|blob)$/
const STATE = /^(CURRENT|IDENTITY|RECOVERING|MANIFEST-\d+|\d+\.log)$/

interface OldFile {
  path: string
  /** Its path within the stand-in. */
  place: string
  isTable: boolean
  size: number
  stamp: string
}

/** Whether `dir` is Hypercore 11's. It starts an idle database beside a feed of 9 or 10, too. */
export function isRocksFolder(dir: string): boolean {
  const isOlder = ['oplog', 'signatures', 'primary-key'].some((name) => existsSync(join(dir, name)))
  return !isOlder && existsSync(join(databaseIn(dir), 'CURRENT'))
}

/** The first releases kept the database in the folder itself. */
function databaseIn(dir: string): string {
  return resolve(dir, existsSync(join(dir, 'db', 'CURRENT')) ? 'db' : '')
}

/** Runs `use` while stock cannot open `dir`. A shared lock needs no right to write. */
export async function whileLocked<T>(
  dir: string,
  { tryLock }: StoragePackage,
  use: () => Promise<T>
): Promise<T> {
  const paths = [join(dir, 'CORESTORE'), join(databaseIn(dir), 'LOCK')].filter(existsSync)
  const files = []
  try {
    for (const path of paths) {
      const file = await open(path).catch(cannotRead(path))
      files.push(file)
      if (!tryLock(file.fd, { shared: true })) {
        throw new CommandError('ELOCKED', `${dir} is in use. Stop the application that has it open`)
      }
    }
    return await use()
  } finally {
    await Promise.all(files.map((file) => file.close()))
  }
}

export class OldFolder {
  private constructor(
    readonly dir: string,
    private readonly files: OldFile[]
  ) {}

  static async list(dir: string): Promise<OldFolder> {
    const [database, cores] = [databaseIn(dir), resolve(dir, 'cores')]
    const files: OldFile[] = []
    const add = async (path: string, place: string, isTable: boolean): Promise<void> => {
      const facts = await stat(path).catch(cannotRead(path))
      const { size, ino, mtimeMs } = facts
      const stamp = `${place} ${ino} ${size} ${mtimeMs}\n`
      if (facts.isFile()) files.push({ path, place, isTable, size, stamp })
    }
    for (const name of await readdir(database).catch(cannotRead(database))) {
      const isTable = TABLE.test(name)
      if (isTable || STATE.test(name)) await add(join(database, name), join('db', name), isTable)
    }
    // Corestore 7 takes over each feed of Corestore 6 only when that feed is first opened.
    for (const name of existsSync(cores) ? await readdir(cores, { recursive: true }) : []) {
      await add(join(cores, name), relative(dir, join(cores, name)), false)
    }
    return new OldFolder(dir, files)
  }

  /** Differs after any write to the folder. */
  get fingerprint(): string {
    const stamps = this.files.map(({ stamp }) => stamp).toSorted()
    return createHash('sha256').update(stamps.join('')).digest('hex')
  }

  get size(): number {
    return sizeOf(this.files)
  }

  /** What is copied into the stand-in is written once more when it is opened. */
  get standInSize(): number {
    return 2 * sizeOf(this.files.filter(({ isTable }) => !isTable))
  }

  /** Whether Corestore 6's folder of this feed is there. */
  hasOlderFeed(discoveryKey: Buffer): boolean {
    return existsSync(join(folderInStore(this.dir, discoveryKey), 'oplog'))
  }

  async makeStandIn(dir: string): Promise<void> {
    await rm(dir, { recursive: true, force: true })
    for (const { path, place, isTable } of this.files) {
      const to = join(dir, place)
      const copy = (): Promise<void> =>
        copyFile(path, to, constants.COPYFILE_FICLONE).then(() => chmod(to, 0o600))
      await mkdir(dirname(to), { recursive: true })
      // Not every file system has links, and Windows keeps them for some users.
      await (isTable ? symlink(path, to).catch(copy) : copy()).catch((error: unknown) => {
        throw failedTo(`copy ${path}`, error)
      })
    }
  }
}

function sizeOf(files: OldFile[]): number {
  return files.reduce((sum, { size }) => sum + size, 0)
}

function cannotRead(path: string): (error: unknown) => never {
  return (error) => {
    throw failedTo(`read ${path}`, error)
  }
}
