/** The feeds that are open in a store: each once, on demand, and until it is idle. */

import { EventEmitter } from 'node:events'
import type { CoreOptions } from '../feed/core.js'
import type { Feed } from '../feed/feed.js'
import type { Setup } from '../feed/session.js'
import { coded, ignore } from '../log/errors.js'
import type { SharedHome } from '../log/home.js'
import { discoveryKeyOf } from '../log/keys.js'
import { manifestKey, parseManifest } from '../log/manifest.js'
import type { StoreHome } from '../log/store-home.js'
import { SharedCore, type CoreKeeper } from './shared-core.js'

const DURABILITIES: unknown[] = ['none', 'grouped', 'each']
/** A full store looks for idle feeds no more often than this, however many peers ask. */
const CROWDED_SWEEP_MS = 100

/** How many feeds a store keeps open for its peers, and for how long. */
export interface OnDemandOptions {
  /** A feed that only peers use closes after one to two times this many idle milliseconds. Default 10,000. */
  idleTimeout?: number
  /** The most feeds that are opened for peers at once. Further requests are refused. Default 20,000. */
  maxOpenFeeds?: number
}

export interface OpenFeedsEvents {
  /** A handle, and not a peer, has opened a feed. */
  open: [core: SharedCore]
  downloading: [core: SharedCore]
  loan: [feed: Feed]
  /** A feed could not be opened for a peer, or closed after it. */
  fault: [error: unknown, discoveryKey: Buffer]
  /** A stored feed was refused, because too many are open. */
  full: [discoveryKey: Buffer]
}

export class OpenFeeds extends EventEmitter<OpenFeedsEvents> implements CoreKeeper {
  readonly #cores = new Map<string, SharedCore>()
  readonly #lent = new Set<SharedCore>()
  readonly #demanded = new Set<SharedCore>()
  readonly #idleTimeout: number
  readonly #maxOpenFeeds: number
  #sweeper: NodeJS.Timeout | null = null
  #crowdedAt = -Infinity

  constructor(
    private readonly store: SharedHome & { home: StoreHome },
    { idleTimeout = 10_000, maxOpenFeeds = 20_000 }: OnDemandOptions
  ) {
    super()
    // Each connection listens.
    this.setMaxListeners(0)
    this.#idleTimeout = idleTimeout
    this.#maxOpenFeeds = maxOpenFeeds
  }

  get size(): number {
    return this.#cores.size
  }

  /** Those that are open, and not closing. */
  *[Symbol.iterator](): Generator<SharedCore> {
    for (const core of this.#cores.values()) if (core.opened && !core.closing) yield core
  }

  /** Null unless the feed is open, and not closing. */
  opened(discoveryKey: Buffer): SharedCore | null {
    const core = this.#live(discoveryKey.toString('hex'))
    return core?.opened ? core : null
  }

  /** The setup of a new handle, with the core that it is to join. */
  share(setup: Setup): Setup {
    if (setup.core || setup.parent) return setup
    const name = nameOf(setup)
    const core = this.#live(name)
    const obstacle = core && obstacleTo(core, setup)
    if (obstacle) {
      const error = coded('ELOCKED', `The feed is open already, ${obstacle}`, core.discoveryKey)
      return { ...setup, preload: Promise.reject(error) }
    }
    if (core && !core.opened && !core.creates && setup.createIfMissing !== false) {
      // That opening may find nothing. The getter runs as the handle joins, so no close comes between.
      const choose = (): SharedCore => this.#choose(name, setup)
      const choice = {
        get core() {
          return choose()
        }
      }
      return { ...setup, preload: core.opening.catch(ignore).then(() => choice) }
    }
    return { ...setup, core: this.#choose(name, setup) }
  }

  /**
   * The stored feed with this discovery key, kept open until it has been idle for a while. It never
   * creates one. Failures are events too, since a peer cannot be told of them.
   */
  async demand(discoveryKey: Buffer): Promise<SharedCore | 'missing' | 'full'> {
    const name = discoveryKey.toString('hex')
    try {
      const isStored =
        this.#live(name) || (await this.store.home.call((store) => store.contains(discoveryKey)))
      if (!isStored) return 'missing'
      let core = this.#live(name)
      if (!core) {
        if (!this.hasRoom()) {
          this.emit('full', discoveryKey)
          return 'full'
        }
        core = this.#open(name, { discoveryKey, createIfMissing: false } as Setup)
        this.#demanded.add(core)
      }
      core.promised++
      await core.lend().ready()
      setImmediate(() => core.promised--)
      return core.closing ? 'missing' : core
    } catch (error) {
      if ((error as { code?: string }).code === 'STORAGE_EMPTY') return 'missing'
      if (!this.store.home.closing) this.emit('fault', error, discoveryKey)
      throw error
    }
  }

  /** Whether another feed may open on demand. It closes idle ones to that end. */
  hasRoom(): boolean {
    const isFull = (): boolean => this.#demanded.size >= this.#maxOpenFeeds
    if (isFull() && performance.now() - this.#crowdedAt >= CROWDED_SWEEP_MS) {
      for (const core of this.#demanded) if (core.isIdle) this.#release(core)
      this.#crowdedAt = performance.now()
    }
    return !isFull()
  }

  onLoan(core: SharedCore, loan: Feed): void {
    this.#lent.add(core)
    this.#sweeper ??= setInterval(() => this.#sweep(), this.#idleTimeout).unref()
    this.emit('loan', loan)
  }

  onClosed(core: SharedCore): void {
    this.#forget(core)
    this.#lent.delete(core)
    this.#demanded.delete(core)
    if (this.#lent.size > 0 || this.#sweeper === null) return
    clearInterval(this.#sweeper)
    this.#sweeper = null
  }

  #live(name: string | null): SharedCore | null {
    const core = name === null ? undefined : this.#cores.get(name)
    return core && !core.closing ? core : null
  }

  #choose(name: string | null, setup: Setup): SharedCore {
    const live = this.#live(name)
    live?.wake(setup)
    this.#demanded.delete(live!)
    return live ?? this.#open(name, setup)
  }

  #open(name: string | null, setup: Setup): SharedCore {
    // The engine has each feed open once, so one that is closing has to finish first.
    const preopen = name === null ? null : this.#cores.get(name)?.closing
    const key = (setup.key as Buffer | undefined) ?? null
    const core = new SharedCore(this.store, key, { ...setup, preopen }, this)
    this.#remember(core, name)
    core.replicator.ondownloading = () => this.emit('downloading', core)
    core.opening.then(
      () => {
        if (core.closing) return
        this.#remember(core, core.discoveryKey!.toString('hex'))
        if (!this.#demanded.has(core)) this.emit('open', core)
      },
      () => this.#forget(core)
    )
    return core
  }

  #remember(core: SharedCore, name: string | null): void {
    if (name === null || name === core.name) return
    this.#forget(core)
    this.#cores.set((core.name = name), core)
  }

  #forget(core: SharedCore): void {
    if (this.#cores.get(core.name!) === core) this.#cores.delete(core.name!)
  }

  /** Closes the feeds that were idle at the last look too. */
  #sweep(): void {
    for (const core of this.#lent) {
      if (!core.isIdle) core.wasUsed = true
      else if (core.wasUsed) core.wasUsed = false
      else this.#release(core)
    }
  }

  #release(core: SharedCore): void {
    this.#demanded.delete(core)
    if (core.closing) return
    core.close().catch((error: unknown) => this.emit('fault', error, core.discoveryKey!))
  }
}

/** The discovery key of the feed that `setup` means. Null if only the engine can say. */
function nameOf(setup: Setup & CoreOptions): string | null {
  const { discoveryKey, key, manifest, keyPair, compat, hash } = setup
  if (discoveryKey) return discoveryKey.toString('hex')
  try {
    const rules = manifest ?? (keyPair && { hash, signers: [{ publicKey: keyPair.publicKey }] })
    const meant =
      (key as Buffer | null) ??
      (rules && (compat ? parseManifest(rules).signers[0].publicKey : manifestKey(rules)))
    return meant ? discoveryKeyOf(meant).toString('hex') : null
  } catch {
    // Opening reports what is wrong with the options.
    return null
  }
}

/** Why a handle with these options cannot share `core`. */
function obstacleTo(core: SharedCore, setup: Setup): string | null {
  if (setup.overwrite || setup.force) return 'so it cannot be overwritten'
  if (!!(setup.readOnly || core.home.readOnly) !== core.readOnly) {
    return core.readOnly ? 'read-only' : 'and not read-only. Pass writable: false instead'
  }
  const isTooWeak = DURABILITIES.indexOf(setup.durability) > DURABILITIES.indexOf(core.durability)
  return isTooWeak ? `with the durability '${core.durability}'. Set that on the store` : null
}
