/** Migrates a Hypercore 11 or Corestore 7 folder: surveys it, copies it, and verifies the copy. */

import { CorestoreStorage } from '../../../hypercore/storage.js'
import { ignore } from '../../../log/errors.js'
import { CommandError, withOutcome } from '../../errors.js'
import { formatCount, formatSize } from '../../terminal/format.js'
import { say } from '../../terminal/output.js'
import { withProgress } from '../../terminal/progress.js'
import { Faults } from './faults.js'
import { copyFeed, type Losses } from './feed.js'
import { Unreadable, withOldFeed, type OldFeed } from './old-feed.js'
import { OldFolder, whileLocked } from './old-folder.js'
import { openOldStore, type Listing, type OldStore } from './old-store.js'
import { loadStorage, type StoragePackage } from './package.js'
import type { Run } from './run.js'
import { costOf } from './tree.js'
import { Mismatch, measure, verifyFeed } from './verify.js'
import { Workshop } from './workshop.js'

/** Enough to keep the disk busy while each small feed waits for its syncs. */
const FEEDS_AT_ONCE = 12
/** What a feed's folder takes on disk at the least, and a block's two nodes. */
const FEED_BYTES = 32 * 1024
const NODE_BYTES = 80

export interface RocksOptions {
  skipDamaged: boolean
  stop: AbortSignal
}

export interface Summary {
  feeds: number
  blocks: number
  /** Whether damage was left out. */
  isPartial: boolean
}

export async function migrateRocks(
  source: string,
  place: string,
  options: RocksOptions
): Promise<Summary> {
  const storage = loadStorage()
  return whileLocked(source, storage, async () => {
    const folder = await OldFolder.list(source)
    const workshop = await Workshop.enter(place, storage)
    try {
      await workshop.begin(source, folder.fingerprint)
      const summary = await build(folder, workshop, storage, options)
      // An application that is suspended gives up its lock, and a remote one may never have had it.
      if ((await OldFolder.list(source)).fingerprint !== folder.fingerprint) {
        await workshop.discard()
        throw new CommandError('ELOCKED', `${source} changed while it was being copied`)
      }
      options.stop.throwIfAborted()
      await workshop.deliver()
      return summary
    } catch (error) {
      if (error instanceof Mismatch) await workshop.discard()
      const kept = `The work so far is kept in ${workshop.dir}, and the same command resumes it`
      throw withOutcome(error, workshop.isBegun ? kept : 'Nothing was migrated')
    } finally {
      await workshop.leave()
    }
  })
}

async function build(
  folder: OldFolder,
  workshop: Workshop,
  storage: StoragePackage,
  { skipDamaged, stop }: RocksOptions
): Promise<Summary> {
  await workshop.checkSpace(folder.standInSize, false)
  const faults = new Faults(skipDamaged)
  const old = await openOldStore(folder, workshop.standIn, storage, faults)
  try {
    return await new Migration(folder, old, workshop, faults, stop).run()
  } finally {
    await old.database.close()
  }
}

class Migration {
  readonly #losses = new Map<Listing, Losses>()
  readonly #unreadable = new Set<Listing>()
  #blocks = 0
  #bytes = 0

  constructor(
    private readonly folder: OldFolder,
    private readonly old: OldStore,
    private readonly workshop: Workshop,
    private readonly faults: Faults,
    private readonly stop: AbortSignal
  ) {}

  async run(): Promise<Summary> {
    const { old, faults, folder } = this
    const feeds = old.feeds.length
    if (feeds === 0 && old.seed === null) {
      faults.check(folder.dir)
      throw new CommandError('STORAGE_EMPTY', `No Hypercore is stored here: ${folder.dir}`)
    }
    await this.#survey()
    say(`Copying ${formatCount(feeds, 'feed')}, about ${formatSize(this.#bytes)}`)
    await this.#withTarget((run) => this.#copy(run))
    faults.check(folder.dir)
    say('Verifying the copy')
    await this.#withTarget((run) => this.#verify(run))
    faults.check(folder.dir)
    if (old.seed === null && feeds > 1) {
      say('It held several feeds, so it has become a store: open `new Hypercore(new Store(NEW))`')
    }
    let blocks = this.#blocks
    for (const losses of this.#losses.values()) blocks -= losses.blocks
    return { feeds, blocks, isPartial: faults.isFound }
  }

  async #survey(): Promise<void> {
    const { feeds } = this.old
    await this.#forEach(feeds, this.stop, async (feed) => {
      const { blocks, bytes } = measure(feed)
      this.#blocks += blocks
      this.#bytes += bytes
    })
    // The database does not compress, so this bounds the estimate, whatever a damaged root says.
    this.#bytes = Math.min(this.#bytes, this.folder.size)
    const needed = this.#bytes + this.#blocks * NODE_BYTES + feeds.length * FEED_BYTES
    await this.workshop.checkSpace(needed, true)
  }

  async #copy(run: Run): Promise<void> {
    const { seed, feeds } = this.old
    const { target } = run
    if (seed !== null && target instanceof CorestoreStorage) await target.setSeed(seed)
    // A store's default feed is the first that is created in it.
    for (const some of [feeds.slice(0, 1), feeds.slice(1)]) {
      await this.#forEach(some, run.stop, async (feed, listing, stop) => {
        this.#losses.set(listing, await copyFeed(feed, { ...run, stop }))
      })
    }
  }

  async #verify(run: Run): Promise<void> {
    const { seed, feeds } = this.old
    if (seed !== null && run.target instanceof CorestoreStorage) {
      if (!(await run.target.getSeed())?.equals(seed)) throw new Mismatch('Wrong primary key')
    }
    await this.#forEach(feeds, run.stop, (feed, listing, stop) =>
      verifyFeed(feed, this.#losses.get(listing)!, { ...run, stop })
    )
  }

  /** Opens the result for one pass over the feeds, and has it all on disk afterwards. */
  async #withTarget(pass: (run: Run) => Promise<void>): Promise<void> {
    const { old, workshop, faults, stop } = this
    const isStore = old.seed !== null || old.feeds.length > 1
    const store = isStore ? new CorestoreStorage(workshop.result) : null
    const progress = { bytes: 0, done: 0, total: costOf(this.#bytes, this.#blocks) }
    try {
      await withProgress(
        () => progress,
        pass({ target: store ?? workshop.result, faults, progress, stop })
      )
    } catch (error) {
      await store?.close().catch(ignore)
      throw error
    }
    await store?.close()
  }

  /** Visits several feeds at once. The first failure stops the others, and waits for them. */
  async #forEach(
    feeds: Listing[],
    stop: AbortSignal,
    visit: (feed: OldFeed, listing: Listing, stop: AbortSignal) => Promise<void>
  ): Promise<void> {
    const failure = new AbortController()
    const queue = feeds.values()
    const work = async (): Promise<void> => {
      const halt = AbortSignal.any([stop, failure.signal])
      for (const listing of queue) {
        halt.throwIfAborted()
        if (this.#unreadable.has(listing)) continue
        try {
          await withOldFeed(this.old.database, listing, (feed) => visit(feed, listing, halt))
        } catch (error) {
          if (!(error instanceof Unreadable)) throw error
          this.#unreadable.add(listing)
          const reason = error.message.replaceAll(this.workshop.standIn, this.folder.dir)
          this.faults.addGrave(listing.label, `It cannot be read. ${reason}`)
        }
      }
    }
    await Promise.all(
      Array.from({ length: FEEDS_AT_ONCE }, () => work().catch((error) => failure.abort(error)))
    )
    failure.signal.throwIfAborted()
  }
}
