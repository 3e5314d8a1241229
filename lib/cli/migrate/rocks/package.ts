/** Finds the optional `hypercore-storage` package, and declares what is used of it. */

import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import type { TreeNode } from '../../../log/addon.js'
import type { KeyPair } from '../../../log/keys.js'
import type { Manifest } from '../../../log/manifest.js'
import { CommandError, codeOf } from '../../errors.js'

export const INSTALL = 'Run `npm install hypercore-storage@3` in this folder, and try again'

const LOCKS = 'fs-native-extensions'

export interface Alias {
  name: string
  namespace: Buffer
}

export interface Auth {
  key: Buffer
  discoveryKey: Buffer
  manifest: Manifest | null
  keyPair: KeyPair | null
}

export interface Head {
  fork: number
  length: number
  rootHash: Buffer
  signature: Buffer | null
  /** When it last changed. Only version 3 records that. */
  timestamp?: number
}

/** Nothing that is asked for resolves before `tryFlush`. */
export interface ReadBatch {
  getAuth(): Promise<Auth | null>
  getHead(): Promise<Head | null>
  getHints(): Promise<{ remoteContiguousLength?: number; recovering?: number } | null>
  getGroup?(): Promise<{ key: Buffer | null } | null>
  getSessions(): Promise<{ name: string }[] | null>
  getDependency(): Promise<{ length: number } | null>
  getBlock(index: number): Promise<Buffer | null>
  getTreeNode(index: number): Promise<TreeNode | null>
  tryFlush(): void
}

export type Pages = AsyncIterable<{ index: number; page: Buffer }>

/** The records of one feed, or of one of its branches. */
export interface Records {
  read(): ReadBatch
  resumeSession(name: string): Promise<Records | null>
  createBitfieldStream(): Pages
  createMarkStream?(): Pages
  createUserDataStream(): AsyncIterable<{ key: string; value: Buffer }>
  createLocalStream(): AsyncIterable<{ key: Buffer; value: Buffer }>
  close(): Promise<void>
}

export interface Database {
  ready(): Promise<void>
  getSeed(): Promise<Buffer | null>
  getDefaultDiscoveryKey(): Promise<Buffer | null>
  createCoreStream(): AsyncIterable<{
    discoveryKey: Buffer
    core: { version: number; corePointer: number }
  }>
  createAliasStream(): AsyncIterable<{ alias: Alias; discoveryKey: Buffer }>
  resumeCore(discoveryKey: Buffer): Promise<Records | null>
  close(): Promise<void>
}

export interface StoragePackage {
  Database: new (path: string, options: object) => Database
  /** Takes the kind of lock that stock takes. It lasts until the descriptor is closed. */
  tryLock(fd: number, options: { shared: boolean }): boolean
}

/** The application's copy comes first, since it is at least as new as the folders that it wrote. */
export function loadStorage(): StoragePackage {
  for (const base of [resolve('index.js'), import.meta.url]) {
    const path = locate('hypercore-storage', base)
    const deviceFile = path && locate('device-file', path)
    if (!path || !deviceFile) continue
    const require = createRequire(deviceFile)
    checkLoadable(require(`${LOCKS}/package`) as { version: string })
    const Database = require(path) as StoragePackage['Database']
    // Version 1 lacks this, and its first releases the device file too.
    if (!('resumeCore' in Database.prototype)) continue
    return { Database, tryLock: (require(LOCKS) as StoragePackage).tryLock }
  }
  const message = `Reading a Hypercore 11 folder takes the hypercore-storage package, version 2 or later. ${INSTALL}`
  throw new CommandError('MODULE_NOT_FOUND', message)
}

/** Loading it would end the process without a word. */
function checkLoadable({ version }: { version: string }): void {
  if (Number(process.versions.napi) >= 10 || /^1\.[0-5]\./.test(version)) return
  const message = `hypercore-storage loads ${LOCKS} ${version}, which crashes this version of Node. Run \`npm install ${LOCKS}@1.5.1\`, or use Node 22.14 or later`
  throw new CommandError('ERR_DLOPEN_FAILED', message)
}

function locate(name: string, base: string): string | null {
  try {
    return createRequire(base).resolve(name)
  } catch (error) {
    if (codeOf(error) === 'MODULE_NOT_FOUND') return null
    throw error
  }
}
