/** The branches that are stored with a feed. */

import type { Overlay, Soon } from './addon.js'
import { Branch, startOf, type Step, type Watcher } from './branch.js'
import { store, StoredValues, type Announce } from './changes.js'
import { coded } from './errors.js'
import type { Layer } from './layer.js'
import type { Log } from './log.js'

export class NamedBranch extends Branch {
  readonly values: StoredValues
  /** Why it takes no more writes, once it has been deleted or its handles have moved. */
  fate: string | null = null

  constructor(
    log: Log,
    readonly name: string,
    { overlay, fork }: { overlay: Overlay; fork: number }
  ) {
    super(log, overlay, fork)
    this.values = new StoredValues(log, name)
  }

  share(overlay: Overlay): void {
    this.show(overlay, this.fork)
  }

  /** One that is stored stays in memory, for the next handle. */
  onAbandoned(): Soon<void> {
    if (this.fate === null) return
    return this.log.queue.run(() => {
      if (this.watchers.size === 0) this.log.layers.release(this)
    })
  }

  checkWritable(): void {
    if (this.fate !== null) throw this.refusal(`The branch '${this.name}' ${this.fate}`)
  }

  protected save({ overlay, fork, cost }: Step): Soon<Announce> {
    this.checkWritable()
    return store([{ log: this.log, branches: [{ name: this.name, overlay, fork }], cost }])
  }
}

/** How a branch that is new, or is overwritten, starts. */
interface Start {
  base: Layer | null
  overwrite: boolean
  length: number
}

/** A feed's branches. All handles on one name share one object. */
export class Branches {
  readonly #open = new Map<string, NamedBranch>()

  constructor(private readonly log: Log) {}

  async names(): Promise<string[]> {
    return this.log.queue.run(() => this.log.gate.call((native) => native.branchNames()))
  }

  /**
   * Resumes a branch. A new one, or with `overwrite` any, starts as the first `length` blocks of
   * `base`. It has `watcher` before anything can delete it.
   */
  open(name: string, { base, overwrite, length }: Start, watcher?: Watcher): Promise<NamedBranch> {
    checkName(name)
    return this.log.queue.run(async () => {
      let branch = this.#open.get(name)
      if (branch && overwrite) await branch.overwrite(base, length)
      branch ??=
        (!overwrite && (await this.#load(name))) || (await this.#create(name, base, length))
      this.#open.set(name, branch)
      if (watcher) branch.watchers.add(watcher)
      return branch
    })
  }

  /** Deletes the branches that `select` picks from the names of all. */
  delete(select: (names: string[]) => string[]): Promise<void> {
    const { log } = this
    return log.queue.run(async () => {
      const names = select(await log.gate.call((native) => native.branchNames()))
      if (names.length === 0) return
      await store([{ log, branches: names.map((name) => ({ name, fork: 0 })), cost: 0 }])
      for (const name of names) this.retire(name, 'has been deleted')
    })
  }

  /** Ends the writes through the present handles on a branch. They can still read. */
  retire(name: string, fate: string): void {
    const branch = this.#open.get(name)
    if (!branch) return
    branch.fate = fate
    this.#open.delete(name)
    void branch.onAbandoned()
  }

  async #load(name: string): Promise<NamedBranch | null> {
    const stored = await this.log.gate.call((native) => native.branch(name))
    return stored && new NamedBranch(this.log, name, stored)
  }

  async #create(name: string, base: Layer | null, length: number): Promise<NamedBranch> {
    const { log } = this
    const state = { name, overlay: await startOf(log, base, length), fork: (base ?? log).fork }
    const cost = base === null ? 0 : state.overlay.extent().byteLength
    await store([{ log, branches: [state], cost }])
    return new NamedBranch(log, name, state)
  }
}

/** Half a surrogate pair is lost in UTF-8, so two names that had one could be stored as one. */
export function checkName(name: unknown): void {
  if (typeof name !== 'string' || name === '' || /\p{Surrogate}/u.test(name))
    throw coded('BAD_ARGUMENT', "A branch's name is a well-formed string that is not empty")
}
