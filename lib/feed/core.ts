/** One open feed: its log and its replicator, and the handles that share them. */

import type { EventEmitter } from 'node:events'
import type { Name } from '../log/addon.js'
import { ArchiveHome } from '../log/archive.js'
import { coded, ignore } from '../log/errors.js'
import type { Home } from '../log/home.js'
import { homeOf } from '../log/storage.js'
import { discoveryKeyOf, formatKey } from '../log/keys.js'
import { Log, type Change, type LogObserver } from '../log/log.js'
import type { Manifest } from '../log/manifest.js'
import { Branches } from '../log/named-branch.js'
import type { LogOptions } from '../log/options.js'
import type { Proof } from '../replication/proof.js'
import {
  Replicator,
  type ReplicationOptions,
  type ReplicatorOwner
} from '../replication/replicator.js'
import type { EncryptionContext } from './encryption.js'

export interface CoreOptions extends LogOptions, ReplicationOptions {
  /** Finds the feed in a store. */
  discoveryKey?: Buffer | null
  /** Names a new feed in a store. */
  alias?: Name | null
  /** Opening waits for this. */
  preopen?: Promise<unknown> | null
  /** False leaves closing to whoever made the core. */
  autoClose?: boolean
}

/** What the core needs of a handle. */
export interface Member {
  readonly feed: EventEmitter
  readonly weak: boolean
  readonly opened: boolean
  readonly padding: number
  onChange(change: Change): void
  close(error?: unknown): Promise<void>
}

export class Core implements LogObserver, ReplicatorOwner, EncryptionContext {
  readonly log = new Log(this)
  readonly branches = new Branches(this.log)
  readonly replicator: Replicator
  readonly members = new Set<Member>()
  readonly home: Home
  readonly autoClose: boolean
  readonly opening: Promise<void>
  opened = false
  closing: Promise<void> | null = null
  closed = false
  /** How many of the members keep the feed open. */
  protected holders = 0
  readonly #isMeantAsSleep: boolean
  #id: string | null = null
  #purging: Promise<void> | null = null
  #exclusive: Promise<void> = Promise.resolve()

  constructor(storage: unknown, key: Buffer | null, options: CoreOptions, replicator = Replicator) {
    this.log.key = key
    this.log.discoveryKey = options.discoveryKey ?? (key && discoveryKeyOf(key))
    this.home = homeOf(storage, options)
    // An archive could not store what a peer that is ahead has to tell it.
    const limits = this.home instanceof ArchiveHome && { eagerUpgrade: false, allowFork: false }
    this.replicator = new replicator(this.log, this, limits ? { ...options, ...limits } : options)
    this.#isMeantAsSleep = options.format === 'sleep' || options.static === true
    this.autoClose = options.autoClose !== false
    this.opening = this.#open(options)
    this.opening.catch(ignore)
  }

  get key(): Buffer | null {
    return this.log.key
  }

  get discoveryKey(): Buffer | null {
    return this.log.discoveryKey
  }

  get id(): string | null {
    return (this.#id ??= this.key && formatKey(this.key))
  }

  get manifest(): Manifest | null {
    return this.log.manifest
  }

  get compat(): boolean {
    return this.log.compat
  }

  /** Whether its peers are Dat's. Until it is open, this goes by its options and a look at its folder. */
  get speaksDat(): boolean {
    if (this.opened) return this.log.speaksDat
    return this.#isMeantAsSleep || this.home.formatNow?.() === 'sleep'
  }

  join(member: Member): void {
    if (this.closing && !member.weak)
      throw coded('SESSION_CLOSED', 'The feed is closed', this.discoveryKey)
    this.members.add(member)
    if (!member.weak) this.holders++
  }

  /** Whether `member` is the last to keep the feed open. */
  closesWith(member: Member): boolean {
    return this.autoClose && this.holders === 1 && !member.weak && this.closing === null
  }

  /** Returns the promise of closing, if `member` was the last to keep the feed open. */
  leave(member: Member): Promise<void> | undefined {
    if (this.members.delete(member) && !member.weak) this.holders--
    if (this.holders === 0 && this.autoClose && !this.closing) return this.close()
    this.checkIfIdle()
  }

  /** Gets in line. `turn` resolves once all earlier in line have left, which they may do at any time. */
  queueExclusive(): { turn: Promise<unknown>; leave(): void } {
    const turn = this.#exclusive
    let leave!: () => void
    this.#exclusive = Promise.all([turn, new Promise<void>((resolve) => (leave = resolve))]).then(
      ignore
    )
    return { turn, leave }
  }

  /** Closes the feed, and any handles that are left. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown(false))
  }

  /** Closes the feed, unless it is closed already, and deletes it. */
  async purge(): Promise<void> {
    if (this.log.readOnly)
      throw coded(
        'SESSION_NOT_WRITABLE',
        'Cannot purge a feed that was opened read-only',
        this.discoveryKey
      )
    if (this.#purging === null) {
      this.#purging = this.closing ? this.#purgeClosed() : (this.closing = this.shutDown(true))
      this.home.notePurge?.(this.#purging)
    }
    return this.#purging
  }

  onChange(change: Change): void {
    this.replicator.onChange(change)
    for (const member of this.members) member.onChange(change)
  }

  onIdle(): void {
    this.checkIfIdle()
  }

  onError(error: Error): void {
    this.emit('storage-error', error)
  }

  onConflict(proof: Proof): void {
    const length = proof.upgrade!.start + proof.upgrade!.length
    this.emit('conflict', length, proof.fork, proof)
    const error = coded(
      'INVALID_SIGNATURE',
      `Two conflicting signatures exist for length ${length}`,
      this.discoveryKey
    )
    for (const member of this.members) member.close(error).catch(ignore)
  }

  /** Called whenever the feed may have fallen idle. Only a core that outlives its handles cares. */
  checkIfIdle(): void {}

  emit(event: string | symbol, ...args: unknown[]): void {
    for (const { feed } of this.members) emitSafely(feed, event, ...args)
  }

  emitBlocks(
    event: string,
    blocks: { start: number; end: number; sizeOf(index: number): number },
    ...args: unknown[]
  ): void {
    for (const member of this.members) {
      if (member.feed.listenerCount(event) === 0) continue
      const { padding } = member
      for (let index = blocks.start; index < blocks.end; index++) {
        emitSafely(member.feed, event, index, blocks.sizeOf(index) - padding, ...args)
      }
    }
  }

  protected async shutDown(purge: boolean): Promise<void> {
    this.home.interrupt?.()
    await this.opening.catch(ignore)
    // Weak handles last as long as the feed does, so they are closed afterwards.
    const holders = [...this.members].filter(({ weak }) => !weak)
    await Promise.allSettled(holders.map((member) => member.close()))
    this.replicator.destroy()
    try {
      await this.log.close(purge)
    } finally {
      this.closed = true
      // One that is still opening may be waiting for the handle that is waiting for this.
      const closings = [...this.members].map((member) => ({
        isOpen: member.opened,
        done: member.close().catch(ignore)
      }))
      await Promise.all(closings.filter(({ isOpen }) => isOpen).map(({ done }) => done))
    }
  }

  async #purgeClosed(): Promise<void> {
    await this.closing
    const purge = async (home: Home): Promise<void> => {
      const log = new Log({ onChange: ignore, onIdle: ignore, onError: ignore })
      log.key = this.key
      const address = {
        discoveryKey: this.discoveryKey,
        name: null,
        evict: () => log.close(false),
        flush: () => log.flush()
      }
      await log.open(home, address, { createIfMissing: false })
      await log.close(true)
    }
    return this.home.revisit?.(purge) ?? purge(this.home)
  }

  async #open(options: CoreOptions): Promise<void> {
    if (options.preopen) await options.preopen.catch(ignore)
    const address = {
      discoveryKey: options.discoveryKey ?? null,
      name: options.alias ?? null,
      owner: this,
      evict: () => this.close(),
      flush: () => this.log.flush()
    }
    await this.log.open(this.home, address, options)
    this.opened = true
  }
}

/** A listener that throws is the application's fault, and must not stop a write half told. */
export function emitSafely(feed: EventEmitter, event: string | symbol, ...args: unknown[]): void {
  try {
    feed.emit(event, ...args)
  } catch (error) {
    queueMicrotask(() => {
      throw error
    })
  }
}
