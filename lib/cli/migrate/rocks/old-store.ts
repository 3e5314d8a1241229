/** What a RocksDB folder holds: its primary key, and its feeds with their names. */

import { ignore } from '../../../log/errors.js'
import { CommandError, describe } from '../../errors.js'
import type { Faults } from './faults.js'
import type { OldFolder } from './old-folder.js'
import { INSTALL, type Alias, type Database, type StoragePackage } from './package.js'

/** How RocksDB replays its log. By default it stops at damage, and says nothing of what follows. */
const FORGIVE_TORN_END = 0
const STOP_AT_DAMAGE = 2

export interface Listing {
  discoveryKey: Buffer
  aliases: Alias[]
  /** For messages. A feed's key is a secret. */
  label: string
  /** It was left in Corestore 6's folders, and is gone from there. */
  isMissing: boolean
}

export interface OldStore {
  database: Database
  seed: Buffer | null
  /** The default feed comes first. */
  feeds: Listing[]
}

/** Opens `folder` through a stand-in at `path`. */
export async function openOldStore(
  folder: OldFolder,
  path: string,
  { Database }: StoragePackage,
  faults: Faults
): Promise<OldStore> {
  const open = async (walRecoveryMode: number): Promise<OldStore | Error> => {
    await folder.makeStandIn(path)
    const database = new Database(path, {
      allowBackup: true,
      createIfMissing: false,
      maxOpenFiles: 128,
      blobGarbageCollectionAgeCutOff: 0,
      walRecoveryMode
    })
    try {
      await database.ready()
      return { database, seed: await database.getSeed(), feeds: await list(database, folder) }
    } catch (error) {
      await database.close().catch(ignore)
      return new Error(describe(error).replaceAll(path, folder.dir))
    }
  }

  const whole = await open(FORGIVE_TORN_END)
  if (!(whole instanceof Error)) return whole
  if (/Unsupported version/.test(whole.message)) {
    const message = `${folder.dir} was written by a newer hypercore-storage than the installed one. ${INSTALL}`
    throw new CommandError('UNSUPPORTED_FORMAT', message)
  }
  const start = await open(STOP_AT_DAMAGE)
  if (start instanceof Error) {
    const code = start.message.startsWith('IO error') ? 'READ_FAILED' : 'FEED_DAMAGED'
    throw new CommandError(code, `The database in ${folder.dir} does not open: ${start.message}`)
  }
  faults.add(
    "The database's log",
    `The latest writes, to any feed, are lost (${whole.message}). ` +
      'Let each feed catch up from a peer before you append to it'
  )
  return start
}

async function list(database: Database, folder: OldFolder): Promise<Listing[]> {
  const byId = new Map<string, Listing>()
  const byRecords = new Map<number, Listing>()
  for await (const { discoveryKey, core } of database.createCoreStream()) {
    const id = discoveryKey.toString('hex')
    const isMissing = core.version === 0 && !folder.hasOlderFeed(discoveryKey)
    // `staticify` gives a feed's records a new key, and leaves the former one leading to them.
    const twin = byRecords.get(core.corePointer)
    const feed = twin ?? { discoveryKey, aliases: [], label: `Feed ${id}`, isMissing }
    byRecords.set(core.corePointer, feed)
    byId.set(id, feed)
  }
  for await (const { alias, discoveryKey } of database.createAliasStream()) {
    // A name outlives a feed that was purged.
    const feed = byId.get(discoveryKey.toString('hex'))
    if (feed?.aliases.push(alias) === 1) feed.label += ` (${JSON.stringify(alias.name)})`
  }
  const first = byId.get((await database.getDefaultDiscoveryKey())?.toString('hex') ?? '')
  return [...new Set([...(first ? [first] : []), ...byRecords.values()])]
}
