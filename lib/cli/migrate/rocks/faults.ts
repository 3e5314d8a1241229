/** The damage that a migration finds. Each piece is named at once, and judged at the end. */

import { CommandError } from '../../errors.js'
import { say } from '../../terminal/output.js'

export class Faults {
  #isFound = false
  #isGrave = false

  constructor(private readonly skipDamaged: boolean) {}

  /** Damage that the result can do without. */
  add(where: string, what: string): void {
    this.#isFound = true
    say(`${where}: ${what}`)
  }

  /** Damage to a feed that may be ours to write. Left out, it would start again and fork. */
  addGrave(where: string, what: string): void {
    this.#isGrave = true
    this.add(where, what)
  }

  get isFound(): boolean {
    return this.#isFound
  }

  check(dir: string): void {
    if (!this.#isFound || (this.skipDamaged && !this.#isGrave)) return
    const remedy = this.#isGrave
      ? 'A feed has lost its signed state: restore it from a backup, or purge it with stock'
      : 'Repair it with stock, or pass --skip-damaged to go on without those parts'
    throw new CommandError('FEED_DAMAGED', `${dir} is damaged, as listed above. ${remedy}`)
  }
}
