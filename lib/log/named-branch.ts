/** The branches that are stored with a feed. */

import type { Overlay, Soon } from './addon.js'
import { Branch, cut, type Step } from './branch.js'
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

  checkWritable(): void {
    if (this.fate !== null) throw this.refusal(`The branch '${this.name}' ${this.fate}`)
  }

  protected save({ overlay, fork, cost }: Step): Soon<Announce> {
    this.checkWritable()
    return store([{ log: this.log, branches: [{ name: this.name, overlay, fork }], cost }])
  }
}

/** A feed's branches. All handles on one name share one object. */
export class Branches {
  readonly #open = new Map<string, NamedBranch>()

  constructor(private readonly log: Log) {}

  async names(): Promise<string[]> {
    return this.log.queue.run(() => this.log.gate.call((native) => native.branchNames()))
  }

  /** Resumes a branch. A new one, or with `overwrite` any, starts as the first `length` blocks of `base`. */
  open(name: string, base: Layer | null, overwrite: boolean, length: number): Promise<NamedBranch> {
    const { log } = this
    checkName(name)
    return log.queue.run(async () => {
      const known = this.#open.get(name)
      const stored =
        known || overwrite ? null : await log.gate.call((native) => native.branch(name))
      if (!overwrite && (known || stored)) return known ?? this.#add(name, stored!)

      const from = base ?? log
      checkCheckout(log, length, from.length)
      const overlay = await cut(log, Math.min(length, from.length), base)
      const { byteLength, shared } = overlay.extent()
      if (known) {
        await known.restart(overlay, from.fork, Math.min(known.shared, shared))
        return known
      }
      const cost = base === null ? 0 : byteLength
      await store([{ log, branches: [{ name, overlay, fork: from.fork }], cost }])
      return this.#add(name, { overlay, fork: from.fork })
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
    if (branch) branch.fate = fate
    this.#open.delete(name)
  }

  #add(name: string, stored: { overlay: Overlay; fork: number }): NamedBranch {
    const branch = new NamedBranch(this.log, name, stored)
    this.#open.set(name, branch)
    return branch
  }
}

export function checkName(name: unknown): void {
  if (typeof name !== 'string' || name === '')
    throw coded('BAD_ARGUMENT', "A branch's name is a string that is not empty")
}

/** `Infinity` checks out all. */
export function checkCheckout(log: Log, checkout: number, length: number): void {
  const least = log.manifest?.prologue?.length ?? 0
  if (checkout === Infinity || (checkout >= least && checkout <= length)) return
  const bound = checkout > length ? `length is ${length}` : `prologue length is ${least}`
  throw coded('ERR_ASSERTION', `Invalid checkout ${checkout}: the ${bound}`, log.discoveryKey)
}
