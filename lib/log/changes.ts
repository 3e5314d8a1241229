/** Stores changes to the blocks, branches and values of one or more feeds, together. */

import { addon, type NativeChange, type Overlay, type Pair, type Soon } from './addon.js'
import { gaps } from './bitfield.js'
import { fromAddon, ignore } from './errors.js'
import type { Log } from './log.js'
import { writeInline } from './pace.js'
import type { Edit, Values } from './values.js'

/** What is to become of one feed. `cost` is roughly the bytes that it writes. */
export interface Change extends Partial<Omit<NativeChange, 'log'>> {
  log: Log
  cost: number
}

/** Tells the listeners of what has been stored. */
export type Announce = () => void

/** Stores every change, or none. The caller has the turn to write on each feed. */
export function store(changes: Change[]): Soon<Announce> {
  const write = changes.reduce(
    (inner: () => Soon<void>, { log, blocks }) =>
      blocks?.fork === undefined
        ? inner
        : () => log.layers.protect(blocks.overlay.extent().shared, inner),
    () => send(changes)
  )
  const follow = (): Announce => {
    const notices = changes.map(({ log, blocks, cost }) => {
      if (blocks === undefined) return log.follow(null, null, cost)
      const { shared } = blocks.overlay.extent()
      if (blocks.fork === undefined)
        return log.follow(null, gaps(log.held, shared, blocks.length), cost)
      return log.follow(shared, shared < blocks.length ? [shared, blocks.length] : [], cost)
    })
    return () => notices.forEach((announce) => announce())
  }
  const writing = write()
  return writing instanceof Promise ? writing.then(follow) : follow()
}

/**
 * Runs `task` with the turn to write on each of `logs`. It gets in all their lines at once, so it
 * has one place among the writes to all, and two callers never wait for each other.
 */
export function withTurns<T>(logs: Log[], task: () => Soon<T>): Promise<T> {
  const turns = [...new Set(logs)].map(
    ({ queue }) =>
      new Promise<void>((resolve) => queue.add(() => (resolve(), result.then(ignore, ignore))))
  )
  const result: Promise<T> = Promise.all(turns).then(task)
  return result
}

export function costOfEdits(edits: Edit[]): number {
  return edits.reduce((sum, { key, value }) => sum + key.length + (value?.length ?? 0), 0)
}

/** The stored values of a branch, or with '' of the feed itself. */
export class StoredValues implements Values {
  constructor(
    private readonly log: Log,
    private readonly branch: string
  ) {}

  list(local: boolean, start: Uint8Array, end?: Uint8Array): Pair[] {
    try {
      return this.log.gate.native.values([this.branch, local], start, end)
    } catch (error) {
      throw fromAddon(error, this.log.discoveryKey)
    }
  }

  async edit(edits: Edit[]): Promise<void> {
    const { log, branch } = this
    const values = edits.map((edit) => ({ branch, ...edit }))
    await log.queue.run(() => store([{ log, values, cost: costOfEdits(edits) }]))
  }
}

/** Fills the prologue of `log` from `source`, which the caller has the turn on too. */
export async function copyPrologue(
  log: Log,
  source: Log,
  overlay: Overlay | undefined
): Promise<void> {
  try {
    await log.gate.call((native) => native.copyPrologue(source.gate.native, overlay))
  } finally {
    // What was copied before a failure stays.
    log.follow(null, log.gate.native.held().runs(0, Infinity), 0)()
  }
}

function send(changes: Change[]): Soon<void> {
  const cost = changes.reduce((sum, change) => sum + change.cost, 0)
  return writeInline(cost, (inline) =>
    changes[0].log.gate.call(() => {
      const natives = changes.map(({ log, blocks, branches = [], values = [] }) => ({
        log: log.gate.native,
        blocks,
        branches,
        values
      }))
      return addon.change(natives, inline)
    })
  )
}
