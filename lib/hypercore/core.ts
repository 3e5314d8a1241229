/** What `Hypercore.createCore` and `core.core` give: an open feed, with the members that others reach for. */

import { audit, type AuditReport } from '../feed/audit.js'
import { Core, type CoreOptions } from '../feed/core.js'
import type { Bitfield } from '../log/bitfield.js'
import { coded, ignore } from '../log/errors.js'
import { parseKey } from '../log/keys.js'
import type { Change } from '../log/log.js'
import { StoreHome } from '../log/store-home.js'
import { Replicator } from '../replication/replicator.js'

import type { StateStorage } from './state-storage.js'
import { State } from './state.js'
import { nameOf, type Alias } from './storage.js'
import { Verifier } from './verifier.js'

/** The user data that holds a feed's group. */
const GROUP = 'ferrocore/group'

type Preupdate = (batch: { length: number }, key: Buffer) => unknown

export interface CreateCoreOptions extends Omit<CoreOptions, 'alias'> {
  key?: Uint8Array | string | null
  alias?: Alias | null
  group?: Buffer | null
  globalCache?: unknown
  alwaysLatestBlock?: boolean
}

export class HypercoreReplicator extends Replicator {
  get downloading(): boolean {
    return this.activity.downloading
  }

  /** The blocks that are being waited for. */
  get _blocks(): { has(index: number): boolean } {
    return { has: (index) => this.wishes.tiers.some((tier) => tier.get(index)) }
  }

  setInflightRange(least: number | [number, number], most?: number): void {
    this.inflightRange = Array.isArray(least) ? least : [least, most ?? least]
    this.wake()
  }

  setAllowPush(allowPush: boolean): void {
    this.allowPush = allowPush
    this.announceStance()
  }

  setPushOnly(pushOnly: boolean): void {
    this.pushOnly = pushOnly
    this.wake()
  }
}

export class HypercoreCore extends Core {
  declare readonly replicator: HypercoreReplicator
  /** Corestore's count towards closing an idle feed. */
  gc = 0
  onidle: () => void = ignore
  ongroupupdate: (topic: Buffer, update: { key: Buffer; length: number; fork: number }) => void =
    ignore
  readonly globalCache: unknown
  readonly #ready: Promise<void>
  #state: State | null = null
  #preupdate: Preupdate | null = null
  #group: Buffer | null = null
  #idleCheck: NodeJS.Immediate | null = null

  constructor(storage: unknown, { key, alias, alwaysLatestBlock, ...options }: CreateCoreOptions) {
    const settings = {
      allowLatestBlock: alwaysLatestBlock,
      ...options,
      alias: alias && nameOf(alias)
    }
    super(storage, key ? parseKey(key) : null, settings, HypercoreReplicator)
    this.globalCache = options.globalCache ?? null
    this.#ready = this.#finishOpening(options.group)
    this.#ready.catch(ignore)
  }

  get bitfield(): Bitfield {
    return this.log.held
  }

  get state(): State {
    return (this.#state ??= new State(this, null))
  }

  get storage(): StateStorage {
    return this.state.storage
  }

  get header(): object {
    const { key, manifest, keyPair, fork, length } = this.log
    return {
      key,
      manifest,
      keyPair,
      tree: { fork, length, rootHash: this.state.hash(), signature: this.state.signature }
    }
  }

  get verifier(): Verifier | null {
    return this.manifest && new Verifier(this.key!, this.manifest, this.compat)
  }

  /** Awaited before what peers sent is stored, with the verified length that the feed will have. */
  get preupdate(): Preupdate | null {
    return this.#preupdate
  }

  set preupdate(hook: Preupdate | null) {
    this.#preupdate = hook
    this.log.beforeReceive = hook && ((length) => hook({ length }, this.key!))
  }

  /** Copies the blocks of this feed's prologue that `source` holds. */
  copyPrologue(source: State): Promise<void> {
    return source.copyInto(this.log)
  }

  ready(): Promise<void> {
    return this.#ready
  }

  audit({ dryRun = false } = {}): Promise<AuditReport> {
    return audit(this.log, dryRun)
  }

  async setGroup(topic: Buffer): Promise<void> {
    if (topic?.byteLength !== 32) throw coded('BAD_ARGUMENT', "A group's topic is 32 bytes")
    if (this.#group?.equals(topic) === false) {
      const message = `Core is already register to group: ${this.#group.toString('hex')}`
      throw coded('STORAGE_CONFLICT', message, this.discoveryKey)
    }
    await this.log.setUserData(GROUP, (this.#group = topic))
  }

  override onChange(change: Change): void {
    super.onChange(change)
    if (this.#group === null || (change.appends === 0 && change.ancestors === null)) return
    const { length, fork } = this.log
    if (this.home instanceof StoreHome) this.home.touchGroup(this.#group, this.key!)
    this.ongroupupdate(this.#group, { key: this.key!, length, fork })
  }

  /** Corestore may have promised the feed to a handle that has yet to join, so this looks twice. */
  override checkIfIdle(): void {
    if (this.#idleCheck !== null || !this.#isIdle) return
    this.#idleCheck = setImmediate(() => {
      this.#idleCheck = null
      if (this.#isIdle) this.onidle()
    })
  }

  /** A store that was handed to Hypercore closes with its last feed, as stock's storage does. */
  protected override async shutDown(purge: boolean): Promise<void> {
    try {
      await super.shutDown(purge)
    } finally {
      const { home } = this
      if (this.autoClose && home instanceof StoreHome && home.isVacant && !home.closing)
        await home.close()
    }
  }

  get #isIdle(): boolean {
    return (
      this.holders === 0 &&
      this.opened &&
      !this.closing &&
      this.replicator.isIdle &&
      this.log.queue.isIdle
    )
  }

  async #finishOpening(group: Buffer | null | undefined): Promise<void> {
    try {
      await this.opening
    } catch (error) {
      // Marked as closing, so that Corestore tries afresh instead of handing out this failure.
      this.close().catch(ignore)
      this.onidle()
      throw error
    }
    const { log, replicator } = this
    this.#group = log.gate.native.userData(GROUP)
    // An empty replica asks its peers once even without an active handle, so that it gets a length.
    if (log.length === 0 && !log.keyPair?.secretKey) {
      replicator.activity.add(1)
      replicator.activity.add(-1)
    }
    if (group) await this.setGroup(group)
  }
}
