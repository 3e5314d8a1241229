/** A writable layer on a feed. A named one is stored with each write, and an atom's when it is flushed. */

import type { Credentials, Overlay, Soon } from './addon.js'
import { Appender, type Append, type AppendResult, type AppendTarget } from './appender.js'
import type { Announce } from './changes.js'
import { coded, type FeedError } from './errors.js'
import { Layer } from './layer.js'
import type { Log } from './log.js'
import { costOf, writeInline } from './pace.js'
import type { Values } from './values.js'

/** A handle on a branch. */
export interface Watcher {
  /** The branch kept `ancestors` blocks, unless that is null, and then had `appends`. */
  onGrowth(ancestors: number | null, appends: number): void
}

/** A state that a branch is to have. */
export interface Step {
  overlay: Overlay
  fork: number
  by: Credentials
  /** Roughly the bytes that it adds. */
  cost: number
}

export abstract class Branch extends Layer implements AppendTarget {
  declare overlay: Overlay
  /** The name of the stored branch that it is, or is on. The feed's own is ''. */
  abstract readonly name: string
  abstract readonly values: Values
  readonly watchers = new Set<Watcher>()
  /** Counts the changes to its blocks. */
  revision = 0
  /** Counts those that took blocks away. */
  truncations = 0
  readonly #appender: Appender

  constructor(
    readonly log: Log,
    overlay: Overlay,
    fork: number
  ) {
    super({ length: 0, byteLength: 0, fork })
    this.show(overlay, fork)
    this.#appender = new Appender(this, log.queue)
    log.layers.add(this)
  }

  append(append: Append): Promise<AppendResult> {
    return this.#appender.add(append)
  }

  write(chunks: Uint8Array[], sizes: Uint32Array, bytes: number, by: Credentials): Soon<void> {
    const cost = costOf(bytes, sizes.length)
    const grown = writeInline(cost, (inline) =>
      this.log.gate.call((native) => native.grow(this.overlay, chunks, sizes, inline))
    )
    const take = (overlay: Overlay): Soon<void> => this.take({ overlay, fork: this.fork, by, cost })
    return grown instanceof Promise ? grown.then(take) : take(grown)
  }

  announceAppends(_previousLength: number, appends: number): void {
    this.announce(null, appends)
  }

  /** `fork` is asked for when it is this truncation's turn. */
  truncate(length: number, fork: () => number, by: Credentials): Promise<void> {
    return this.log.queue.run(async () => {
      if (length < (this.log.manifest?.prologue?.length ?? 0)) {
        throw this.refusal("Truncation breaks prologue: the feed's key commits to more")
      }
      if (length > this.length) {
        throw this.refusal(`Not a truncation: ${length} is more than the length, ${this.length}`)
      }
      await this.take({ overlay: await cut(this.log, length, this), fork: fork(), by, cost: 0 })
      this.announce(length, 0)
    })
  }

  /** Drops its own blocks, and shows the first `length` of the feed's. */
  catchUp(length: number): Promise<void> {
    return this.log.queue.run(async () => {
      if (length > this.log.length) {
        throw this.refusal(`Cannot catch up to ${length} blocks: the feed has ${this.log.length}`)
      }
      const ancestors = Math.min(this.shared, length)
      await this.#restart(
        await cut(this.log, length, null),
        this.fork + Number(ancestors < this.length),
        ancestors
      )
    })
  }

  /** Becomes `overlay`, with which it has `ancestors` blocks in common. The caller has the turn. */
  async #restart(overlay: Overlay, fork: number, ancestors: number): Promise<void> {
    const isCut = ancestors < this.length
    await this.take({ overlay, fork, by: {}, cost: 0 })
    this.announce(isCut ? ancestors : null, Number(this.length > ancestors))
  }

  /** Starts anew as the first `length` blocks of `base`, or else of the feed. The caller has the turn. */
  async overwrite(base: Layer | null, length: number): Promise<void> {
    const overlay = await startOf(this.log, base, length)
    const ancestors = Math.min(this.shared, overlay.extent().shared)
    await this.#restart(overlay, (base ?? this.log).fork, ancestors)
  }

  /** Notes that the feed has taken blocks from it. `overlay` is the same tree, sharing them. */
  abstract share(overlay: Overlay): void

  /** Told when its last handle has closed. */
  abstract onAbandoned(): Soon<void>

  announce(ancestors: number | null, appends: number): void {
    if (ancestors !== null) this.truncations++
    for (const watcher of this.watchers) watcher.onGrowth(ancestors, appends)
  }

  /** Shows a state that is saved. It takes `overlay` over. */
  show(overlay: Overlay, fork: number): void {
    this.replace(overlay)
    const { length, byteLength, shared } = overlay.extent()
    this.length = length
    this.byteLength = byteLength
    this.shared = shared
    this.fork = fork
  }

  refusal(message: string): FeedError {
    return coded('INVALID_OPERATION', message, this.log.discoveryKey)
  }

  take(step: Step): Soon<void> {
    const show = (): void => {
      this.show(step.overlay, step.fork)
      this.revision++
    }
    const saving = this.save(step)
    return saving instanceof Promise ? saving.then(show) : show()
  }

  protected abstract save(step: Step): Soon<Announce | void>
}

/** The first `length` blocks of `layer`, or else of the feed, as an overlay. */
export function cut(log: Log, length: number, layer: Layer | null): Soon<Overlay> {
  return log.gate.call((native) => native.cut(length, layer?.overlay))
}

/** The same for a checkout, which may be `Infinity`, and is checked. */
export function startOf(log: Log, base: Layer | null, checkout: number): Soon<Overlay> {
  const { length } = base ?? log
  checkCheckout(log, checkout, length)
  return cut(log, Math.min(checkout, length), base)
}

/** `Infinity` checks out all. */
export function checkCheckout(log: Log, checkout: number, length: number): void {
  const least = log.manifest?.prologue?.length ?? 0
  if (checkout === Infinity || (checkout >= least && checkout <= length)) return
  const bound = checkout > length ? `length is ${length}` : `prologue length is ${least}`
  throw coded('ERR_ASSERTION', `Invalid checkout ${checkout}: the ${bound}`, log.discoveryKey)
}
