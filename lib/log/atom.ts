/** `Atom`: changes to several feeds and branches that are stored together. */

import type { Credentials, Overlay, Pair, Size } from './addon.js'
import { Branch, cut, type Step } from './branch.js'
import { costOfEdits, store, StoredValues, withTurns } from './changes.js'
import type { Announce, Change } from './changes.js'
import { coded } from './errors.js'
import type { Log } from './log.js'
import type { NamedBranch } from './named-branch.js'
import { withEdits, type Edit, type Values } from './values.js'

/**
 * Holds the writes of the handles that `session({ atom })` gave. They see those writes at once, and
 * everyone else does after `flush()`.
 */
export class Atom {
  readonly #parts = new Map<Log | NamedBranch, Part>()
  /** What each feed's changes are stored together with. */
  readonly #homes = new Map<Log, object>()
  readonly #home: object | null
  #hasLostWrites = false

  /** @internal Without a `home`, it takes feeds of any store, and is atomic within each. */
  constructor(home: object | null) {
    this.#home = home
  }

  /**
   * Stores all that has been written through it since the last flush. After a crash or a power cut,
   * all of that is there, or none. It rejects, and stores nothing, if blocks were written through it
   * to a feed or branch that has been given others meanwhile.
   */
  flush(): Promise<void> {
    const parts = [...this.#parts.values()]
    return withTurns(
      parts.map(({ log }) => log),
      async () => {
        if (this.#hasLostWrites) {
          throw coded(
            'SESSION_CLOSED',
            'A handle on the atom was closed before its writes were flushed'
          )
        }
        for (const group of this.#group(parts.filter(({ isChanged }) => isChanged))) {
          const announce = await store(group.changes)
          const notices = group.parts.map((part) => part.onStored())
          for (const notice of [announce, ...notices]) notice()
        }
      }
    )
  }

  /** @internal Its view of a feed, or of one of that feed's branches. */
  join(log: Log, branch: NamedBranch | null, home: object): Promise<Part> {
    if (this.#home !== null && this.#home !== home) {
      throw coded('BAD_ARGUMENT', 'An atom changes the feeds of one store', log.discoveryKey)
    }
    return log.queue.run(async () => {
      const known = this.#parts.get(branch ?? log)
      if (known) return known
      const part = new Part(this, log, branch, await cut(log, (branch ?? log).length, branch))
      this.#parts.set(branch ?? log, part)
      this.#homes.set(log, home)
      return part
    })
  }

  /** @internal */
  leave(part: Part): void {
    this.#hasLostWrites ||= part.isChanged
    this.#parts.delete(part.parent ?? part.log)
  }

  /** The parts of each store, with one change for each feed. */
  #group(parts: Part[]): Iterable<{ parts: Part[]; changes: Change[] }> {
    const groups = new Map<object | undefined, { parts: Part[]; changes: FullChange[] }>()
    for (const part of parts) {
      const home = this.#homes.get(part.log)
      const group = groups.get(home) ?? { parts: [], changes: [] }
      groups.set(home, group)
      let change = group.changes.find(({ log }) => log === part.log)
      if (!change)
        group.changes.push((change = { log: part.log, branches: [], values: [], cost: 0 }))
      part.addTo(change)
      group.parts.push(part)
    }
    return groups.values()
  }
}

type FullChange = Change & Required<Pick<Change, 'branches' | 'values'>>

/** An atom's view of one feed or branch. */
export class Part extends Branch implements Values {
  readonly name: string
  readonly values = this
  readonly #stored: StoredValues
  /** The state that it last had in common with its parent. */
  #base!: Omit<Size, 'byteLength'> & { revision: number; parentRevision: number }
  /** The fewest blocks that it has had since. */
  #ancestors = 0
  #hasShared = false
  #edits: Edit[] = []
  #by: Credentials = {}
  #cost = 0
  #onStored: (() => void)[] = []

  constructor(
    readonly atom: Atom,
    log: Log,
    readonly parent: NamedBranch | null,
    overlay: Overlay
  ) {
    super(log, overlay, (parent ?? log).fork)
    this.name = parent?.name ?? ''
    this.#stored = new StoredValues(log, this.name)
    this.#rebase()
  }

  get isChanged(): boolean {
    return this.#hasNewBlocks || this.#hasShared || this.#edits.length > 0
  }

  list(local: boolean, start: Uint8Array, end?: Uint8Array): Pair[] {
    const edits = this.#edits.filter((edit) => edit.local === local)
    return withEdits(this.#stored.list(local, start, end), edits, start, end)
  }

  edit(edits: Edit[]): Promise<void> {
    return this.log.queue.run(() => {
      for (const edit of edits) this.#edits.push(edit)
      this.#cost += costOfEdits(edits)
    })
  }

  share(overlay: Overlay): void {
    this.show(overlay, this.fork)
    this.#hasShared = true
  }

  /** Runs `action` once its present blocks are stored. */
  whenStored(action: () => void): void {
    this.#onStored.push(action)
  }

  override announce(ancestors: number | null, appends: number): void {
    this.#ancestors = Math.min(this.#ancestors, ancestors ?? Infinity)
    super.announce(ancestors, appends)
  }

  /** Writes that are under way come first, and so does a flush that has been asked for. */
  override onAbandoned(): Promise<void> {
    return this.log.queue.run(() => {
      if (this.watchers.size > 0) return
      this.atom.leave(this)
      this.log.release(this)
    })
  }

  addTo(change: FullChange): void {
    const { parent, name, overlay, length, fork } = this
    parent?.checkWritable()
    if (this.#hasNewBlocks && this.#isOvertaken) {
      throw this.refusal(
        `The ${parent ? 'branch' : 'feed'} has been given other blocks since the atom saw it`
      )
    }
    if (parent === null && this.#hasNewBlocks) {
      const isRewrite = this.#ancestors < this.#base.length || fork !== this.#base.fork
      change.blocks = { overlay, length, fork: isRewrite ? fork : undefined, by: this.#by }
    } else if (this.#replacesBranch) {
      change.branches.push({ name, overlay, fork })
    }
    for (const edit of this.#edits) change.values.push({ ...edit, branch: name })
    change.cost += this.#cost
  }

  onStored(): Announce {
    const { parent } = this
    const ancestors = this.#ancestors
    const isCut = ancestors < this.#base.length
    const hasNewBlocks = this.#hasNewBlocks
    if (this.#replacesBranch) {
      // The same flush may have truncated the feed, which both have survived.
      parent!.show(this.overlay.sharing(0), this.fork)
      parent!.revision += Number(hasNewBlocks)
    } else if (hasNewBlocks) {
      this.show(this.overlay.sharing(this.length), this.fork)
    }
    if (hasNewBlocks) this.#rebase()
    this.#edits = []
    this.#hasShared = false
    this.#cost = 0
    for (const action of this.#onStored.splice(0)) action()
    const appends = Number(this.length > ancestors)
    return () => hasNewBlocks && parent?.announce(isCut ? ancestors : null, appends)
  }

  protected save({ by, cost }: Step): void {
    this.#by = by
    this.#cost += cost
  }

  get #hasNewBlocks(): boolean {
    return this.revision !== this.#base.revision
  }

  get #isOvertaken(): boolean {
    const { parent, log } = this
    if (parent !== null) return parent.revision !== this.#base.parentRevision
    return log.length !== this.#base.length || log.fork !== this.#base.fork
  }

  get #replacesBranch(): boolean {
    return this.parent !== null && (this.#hasNewBlocks || (this.#hasShared && !this.#isOvertaken))
  }

  #rebase(): void {
    const { length, fork, revision, parent } = this
    this.#base = { length, fork, revision, parentRevision: parent?.revision ?? 0 }
    this.#ancestors = length
  }
}
