/** `Atom`: changes to several feeds and branches that are stored together. */

import { cut, type Watcher } from './branch.js'
import { store, withTurns } from './changes.js'
import { coded, ignore } from './errors.js'
import type { Log } from './log.js'
import type { NamedBranch } from './named-branch.js'
import { Part, type FullChange } from './part.js'

/**
 * Holds the writes of the handles that `session({ atom })` gave. They see those writes at once, and
 * everyone else does after `flush()`.
 */
export class Atom {
  readonly #parts = new Map<Log | NamedBranch, Part>()
  /** What each feed's changes are stored together with. */
  readonly #homes = new WeakMap<Log, object>()
  readonly #home: object | null
  readonly #openings = new Set<Promise<unknown>>()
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
    // Writes to a handle that is opening wait for that, and were asked for first.
    return this.#openings.size === 0
      ? this.#flush()
      : Promise.all(this.#openings).then(() => this.#flush())
  }

  /** @internal Notes a handle that is opening on it. */
  expect(opening: Promise<void>): void {
    const settled: Promise<unknown> = opening
      .catch(ignore)
      .then(() => this.#openings.delete(settled))
    this.#openings.add(settled)
  }

  /** @internal Its view of a feed, or of one of that feed's branches, with `watcher` on it. */
  join(log: Log, branch: NamedBranch | null, home: object, watcher: Watcher): Promise<Part> {
    if (this.#home !== null && this.#home !== home) {
      throw coded('BAD_ARGUMENT', 'An atom changes the feeds of one store', log.discoveryKey)
    }
    return log.queue.run(async () => {
      const part =
        this.#parts.get(branch ?? log) ??
        new Part(this, log, branch, await cut(log, (branch ?? log).length, branch))
      part.watchers.add(watcher)
      this.#parts.set(branch ?? log, part)
      this.#homes.set(log, home)
      return part
    })
  }

  /** @internal */
  leave(part: Part): void {
    this.#hasLostWrites ||= part.hasWrites
    this.#parts.delete(part.parent ?? part.log)
  }

  #flush(): Promise<void> {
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
          const handovers = group.parts.flatMap((part) =>
            part.handOver(group.changes.get(part.log)!)
          )
          const announce = await store([...group.changes.values()])
          for (const conclude of handovers) conclude()
          const notices = group.parts.map((part) => part.onStored())
          for (const notice of [announce, ...notices]) notice()
        }
      }
    )
  }

  /** The parts of each store, with one change for each feed. */
  #group(parts: Part[]): Iterable<Group> {
    const groups = new Map<object | undefined, Group>()
    for (const part of parts) {
      const { log } = part
      const home = this.#homes.get(log)
      const group: Group = groups.get(home) ?? { parts: [], changes: new Map() }
      const change = group.changes.get(log) ?? { log, branches: [], values: [], cost: 0 }
      part.addTo(change)
      group.parts.push(part)
      group.changes.set(log, change)
      groups.set(home, group)
    }
    return groups.values()
  }
}

interface Group {
  parts: Part[]
  changes: Map<Log, FullChange>
}
