/** What `core.state` gives: one handle's view of its feed, as Autobase and Corestore reach for it. */

import assert from 'node:assert'
import { commit } from '../feed/commit.js'
import { emitSafely, type Core } from '../feed/core.js'
import type { Feed } from '../feed/feed.js'
import type { CommitOptions } from '../feed/options.js'
import { checkIndex } from '../feed/checks.js'
import type { Session } from '../feed/session.js'
import type { Size } from '../log/addon.js'
import type { AppendResult } from '../log/appender.js'
import { copyPrologue, StoredValues, withTurns } from '../log/changes.js'
import { coded } from '../log/errors.js'
import type { Layer } from '../log/layer.js'
import type { Log } from '../log/log.js'
import { NamedBranch } from '../log/named-branch.js'
import { FIRST_KEY, type Values } from '../log/values.js'
import { StateStorage } from './state-storage.js'

/** The user data that says which feed this is, and so stays behind when its blocks are copied. */
const IDENTITY = /^(corestore|ferrocore)\//

export interface TreeBatch {
  length: number
  fork: number
  hash(): Buffer
}

export class State {
  readonly storage: StateStorage = new StateStorage(this)
  readonly name: string | null
  readonly #of: Core | Session

  /** Of a core, it is the feed's own state. */
  constructor(of: Core | Session, name: string | null) {
    this.#of = of
    this.name = name
  }

  /** The handle, unless this is the feed's own state. */
  get session(): Session | null {
    return 'layer' in this.#of ? this.#of : null
  }

  get core(): Core {
    return this.session?.core ?? (this.#of as Core)
  }

  get layer(): Layer | null {
    return this.session?.layer ?? null
  }

  get values(): Values {
    return this.session?.values ?? new StoredValues(this.core.log, '')
  }

  get length(): number {
    return this.#size.length
  }

  get byteLength(): number {
    return this.#size.byteLength
  }

  get fork(): number {
    return this.#size.fork
  }

  get signature(): Buffer | null {
    const { log } = this.core
    const isSigned = this.length === log.length && (this.layer?.shared ?? log.length) === log.length
    return isSigned ? log.gate.native.signature() : null
  }

  /** The open handles on the same branch, or else on the feed. Newest first, which is how Autobase closes them. */
  get sessions(): unknown[] {
    return this.#handles.map(({ feed }) => feed).toReversed()
  }

  hash(): Buffer {
    return this.core.log.gate.native.rootHash(this.layer?.overlay)
  }

  /** The tree as it is now, for a verifier to sign. */
  createTreeBatch(): TreeBatch {
    const hash = this.hash()
    return { length: this.length, fork: this.fork, hash: () => hash }
  }

  /** The same as `commit` on a handle. */
  async commit(source: State, options: CommitOptions = {}): Promise<AppendResult | null> {
    const target = this.session ?? (this.#handles[0] as Session | undefined)
    assert(target && source.session?.branch?.log === target.log, 'Cannot commit across cores')
    return commit(target, source.session, options)
  }

  /** Drops the branch's own blocks, and shows the first `length` of the feed's. */
  async catchup(length: number): Promise<void> {
    const { session } = this
    if (!session?.isOnBranch || session.snapshot)
      throw coded('ERR_ASSERTION', 'Only a branch can catch up')
    checkIndex(session, length, 'length')
    session.hasWritten = true
    await session.branch!.catchUp(length)
  }

  /**
   * Moves every handle on this branch to the branch of the same name on the feed of `target`, which
   * is cut to `length`. A snapshot goes on showing what it did, from the feed that it was taken of.
   */
  async moveTo(target: Feed & { state: State }, length: number): Promise<void> {
    await target.ready()
    const { session, core: old } = this
    if (session?.snapshot) return
    const from = session?.branch
    if (!(from instanceof NamedBranch)) throw coded('ERR_ASSERTION', 'Only a named branch can move')
    checkIndex(session!, length, 'length')
    const { core, layer } = target.state
    const to = await core.branches.open(from.name, { base: layer, overwrite: false, length })
    if (to === from) return
    if (length !== to.length) await to.truncate(length, () => to.fork, {})

    await withTurns([from.log, to.log], async () => {
      const isCut = length < from.length
      // Readers cache by fork id, which must not go back.
      const fork = from.fork + Number(isCut)
      if (fork !== to.fork) await to.take({ overlay: to.overlay.sharing(0), fork, by: {}, cost: 0 })
      const handles = [...from.watchers] as Session[]
      old.branches.retire(from.name, 'has moved to another feed')
      for (const handle of handles) handle.moveTo(core, to)
      for (const handle of handles) {
        emitSafely(handle.feed, 'migrate', core.key)
        if (old.manifest === null && core.manifest !== null) emitSafely(handle.feed, 'manifest')
        handle.onGrowth(isCut ? length : null, Number(length > from.length))
      }
    })
  }

  /** Copies the blocks of the prologue of `log` that this state holds, and its user data. */
  async copyInto(log: Log): Promise<void> {
    const source = this.core.log
    const length = log.manifest?.prologue?.length ?? 0
    if (source === log || length === 0 || this.length < length) return
    await withTurns([source, log], () => copyPrologue(log, source, this.layer?.overlay))
    const pairs = this.values
      .list(false, FIRST_KEY)
      .filter(({ key }) => !IDENTITY.test(key.toString()))
    if (pairs.length > 0)
      await new StoredValues(log, '').edit(pairs.map((pair) => ({ ...pair, local: false })))
  }

  get #handles(): Session[] {
    return ([...this.core.members] as Session[]).filter(({ layer }) => layer === this.layer)
  }

  get #size(): Size {
    return this.layer ?? this.core.log
  }
}
