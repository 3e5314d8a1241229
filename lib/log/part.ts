/** An atom's view of one feed or branch. */
import type { Credentials, Overlay, Pair, Size } from './addon.js'
import { Branch, type Step } from './branch.js'
import { costOfEdits, StoredValues, type Announce, type Change } from './changes.js'
import type { Log } from './log.js'
import type { NamedBranch } from './named-branch.js'
import { withEdits, type Edit, type Values } from './values.js'

/** What a part needs of its atom. */
interface Whole {
  leave(part: Part): void
}

export type FullChange = Change & Required<Pick<Change, 'branches' | 'values'>>

export class Part extends Branch implements Values {
  readonly name: string
  readonly values = this
  readonly #stored: StoredValues
  /** The state that it last had in common with its parent. */
  #base!: Omit<Size, 'byteLength'> & { revision: number; parentChanges: number }
  /** The fewest blocks that it has had since. */
  #ancestors = 0
  #hasShared = false
  #edits: Edit[] = []
  #by: Credentials = {}
  #cost = 0
  /** The branches that were committed into it, each with how many blocks it gave, while that holds. */
  readonly #sources = new Map<NamedBranch | Part, () => number>()

  constructor(
    readonly atom: Whole,
    log: Log,
    readonly parent: NamedBranch | null,
    overlay: Overlay
  ) {
    super(log, overlay, (parent ?? log).fork)
    this.name = parent?.name ?? ''
    this.#stored = new StoredValues(log, this.name)
    this.#rebase()
  }

  get hasWrites(): boolean {
    return this.#hasNewBlocks || this.#edits.length > 0
  }

  get isChanged(): boolean {
    return this.hasWrites || this.#hasShared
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

  /** Notes that its first `length` blocks are those of `source`. */
  noteCommit(source: NamedBranch | Part, length: number): void {
    const count = (): number => this.truncations + source.truncations + this.log.truncations
    const before = count()
    this.#sources.set(source, () => (count() === before && !source.isReleased ? length : 0))
  }

  override announce(ancestors: number | null, appends: number): void {
    this.#ancestors = Math.min(this.#ancestors, ancestors ?? Infinity)
    super.announce(ancestors, appends)
  }

  /** Writes that are under way come first, and so does a flush that has been asked for. */
  onAbandoned(): Promise<void> {
    return this.log.queue.run(() => {
      if (this.watchers.size > 0) return
      this.atom.leave(this)
      this.log.layers.release(this)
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
      change.blocks = { overlay, length, fork: this.#isRewrite ? fork : undefined, by: this.#by }
    } else if (this.#replacesBranch) {
      change.branches.push({ name, overlay, fork })
    }
    for (const edit of this.#edits) change.values.push({ branch: name, ...edit })
    change.cost += this.#cost
  }

  /**
   * Adds to `change`, which has all parts, that the branches which were committed now share those
   * blocks. The results show that, and are for when it is stored.
   */
  handOver(change: FullChange): (() => void)[] {
    if (!this.#hasNewBlocks || this.#isRewrite) return []
    return [...this.#sources].flatMap(([source, given]) => {
      if (given() <= source.shared) return []
      const { name, fork } = source
      const overlay = source.overlay.sharing(given())
      const staged = change.branches.findIndex((branch) => branch.name === name)
      const stored = source instanceof Part ? source.parent : source
      const isCurrent =
        source instanceof Part ? source.atom === this.atom && !source.#isOvertaken : staged < 0
      if (stored?.fate !== null || !isCurrent) return () => source.share(overlay)
      change.branches.splice(staged, Number(staged >= 0), { name, overlay, fork })
      return () => {
        stored.show(overlay, fork)
        if (source !== stored) source.show(overlay.sharing(0), fork)
      }
    })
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
    this.#sources.clear()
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

  get #isRewrite(): boolean {
    return this.#ancestors < this.#base.length || this.fork !== this.#base.fork
  }

  /** Moves when its parent's blocks change, or when the feed that it is on loses some. */
  get #parentChanges(): number {
    return this.parent?.revision ?? this.log.truncations
  }

  get #isOvertaken(): boolean {
    if (this.#parentChanges !== this.#base.parentChanges) return true
    return this.parent === null && this.log.length !== this.#base.length
  }

  get #replacesBranch(): boolean {
    return this.parent !== null && (this.#hasNewBlocks || (this.#hasShared && !this.#isOvertaken))
  }

  #rebase(): void {
    const { length, fork, revision } = this
    this.#base = { length, fork, revision, parentChanges: this.#parentChanges }
    this.#ancestors = length
  }
}
