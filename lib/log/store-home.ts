/** The state that all handles on one store share. */

import { existsSync } from 'node:fs'
import type { GroupUpdate, NativeLog, NativeStore, OpenOptions } from './addon.js'
import { coded, fromAddon, ignore } from './errors.js'
import { Gate } from './gate.js'
import type { Address, Home, Tenancy } from './home.js'
import { openFolder, type Place } from './storage.js'
import { discoveryKeyOf, newKeyPair } from './keys.js'

export class StoreHome implements Home {
  readonly opening: Promise<void>
  closing: Promise<void> | null = null
  readonly #gate = new Gate<NativeStore>('store')
  readonly #tenants = new Set<Address>()
  readonly #place: Place
  readonly #groupUpdates = new Map<string, GroupUpdate>()
  #groupsSaved: Promise<void> = Promise.resolve()
  #revisited: Promise<void> = Promise.resolve()
  /** While the first feed is opening: whether that opening creates it. */
  #makesFirst: Promise<boolean> | null = null
  /** Settles once the feeds that are being deleted are gone. */
  purged: Promise<void> = Promise.resolve()

  constructor(
    private readonly location: unknown,
    readonly readOnly: boolean,
    readonly durability: string
  ) {
    this.#place = openFolder(location)
    this.opening = this.#open()
    this.opening.catch(ignore)
  }

  get isVacant(): boolean {
    return this.#tenants.size === 0
  }

  /** Whoever has the feed with this discovery key open. */
  ownerOf(discoveryKey: Buffer): object | undefined {
    return [...this.#tenants].find(({ owner }) => owner?.discoveryKey?.equals(discoveryKey))?.owner
  }

  async call<T>(action: (native: NativeStore) => Promise<T>): Promise<T> {
    await this.opening
    return this.#gate.call(action)
  }

  async enter(options: OpenOptions, address: Address): Promise<Tenancy> {
    if (this.closing) throw coded('SESSION_CLOSED', 'The store is closed')
    this.#tenants.add(address)
    try {
      const isNamed = address.discoveryKey ?? options.key ?? options.manifest ?? options.publicKey
      const native = await (isNamed
        ? this.#openLog(options, address)
        : this.#openFirst(options, address))
      const { key } = native.identity()
      const leave = async (purged: boolean): Promise<void> => {
        this.#tenants.delete(address)
        if (purged) await this.call((store) => store.prune(discoveryKeyOf(key!)))
      }
      return { native, leave }
    } catch (error) {
      this.#tenants.delete(address)
      throw error
    }
  }

  revisit(action: (home: Home) => Promise<void>): Promise<void> {
    if (this.closing === null) return action(this)
    // The store has one lock, so visits take turns.
    return (this.#revisited = Promise.allSettled([this.closing, this.#revisited]).then(async () => {
      const home = new StoreHome(this.location, this.readOnly, this.durability)
      await action(home).finally(() => home.close())
    }))
  }

  notePurge(purging: Promise<void>): void {
    this.purged = Promise.allSettled([this.purged, purging]).then(ignore)
  }

  /** Notes that a feed of a group changed. Notes that pile up behind a write share the next. */
  touchGroup(topic: Buffer, key: Buffer): void {
    const updates = this.#groupUpdates
    const isFirst = updates.size === 0
    updates.set(key.toString('hex'), { topic, key, time: Date.now() })
    if (!isFirst) return
    this.#groupsSaved = this.#groupsSaved.catch(ignore).then(() => {
      const batch = [...updates.values()]
      updates.clear()
      return this.call((store) => store.touchGroups(batch))
    })
    this.#groupsSaved.catch(ignore)
  }

  async group(topic: Buffer): Promise<GroupUpdate[]> {
    await this.#groupsSaved
    return this.call((store) => store.group(topic))
  }

  async flush(): Promise<void> {
    await Promise.all([...this.#tenants].map((tenant) => tenant.flush()))
    await this.#groupsSaved
  }

  close(): Promise<void> {
    return (this.closing ??= this.#close())
  }

  async #open(): Promise<void> {
    const { path } = this.#place
    if (this.readOnly && path && !existsSync(path))
      throw coded('STORAGE_EMPTY', `There is no store here: ${path} does not exist`)
    try {
      this.#gate.open(await this.#place.folder.openStore(this.readOnly, this.durability))
    } catch (error) {
      throw fromAddon(error)
    }
  }

  #openLog(options: OpenOptions, { discoveryKey, name }: Address): Promise<NativeLog> {
    return this.call((store) => store.openLog(options, discoveryKey, name))
  }

  /** Those who ask for the first feed while it is being created get feeds of their own, as on stock. */
  async #openFirst(options: OpenOptions, address: Address): Promise<NativeLog> {
    if (this.#makesFirst !== null) {
      const needsOwn = (await this.#makesFirst) && options.create
      return this.#openLog(needsOwn ? { ...options, ...newKeyPair() } : options, address)
    }
    const wasStored = this.call((store) => store.hasFirstFeed())
    const opening = wasStored.then(() => this.#openLog(options, address))
    this.#makesFirst = opening.then(
      async () => !(await wasStored),
      () => false
    )
    return opening.finally(() => (this.#makesFirst = null))
  }

  async #close(): Promise<void> {
    await this.opening.catch(ignore)
    const results = await Promise.allSettled([...this.#tenants].map((tenant) => tenant.evict()))
    results.push(...(await Promise.allSettled([this.#groupsSaved])))
    await this.#gate.close((store) => store.close())
    await this.#place.close()
    for (const result of results) if (result.status === 'rejected') throw result.reason
  }
}
