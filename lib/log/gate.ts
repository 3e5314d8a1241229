/** The way in to an object of the addon: it gives errors their codes, and knows what is in flight. */

import type { Soon } from './addon.js'
import { coded, fromAddon } from './errors.js'

export class Gate<Native> {
  /** Named in errors. */
  discoveryKey: Buffer | null = null
  #native: Native | null = null
  #pending = 0
  #onDrained: (() => void) | null = null

  constructor(private readonly subject: string) {}

  open(native: Native): void {
    this.#native = native
  }

  get isOpen(): boolean {
    return this.#native !== null
  }

  get native(): Native {
    if (this.#native !== null) return this.#native
    throw coded('SESSION_CLOSED', `The ${this.subject} is closed`, this.discoveryKey)
  }

  call<T>(action: (native: Native) => Promise<T>): Promise<T>
  call<T>(action: (native: Native) => Soon<T>): Soon<T>
  call<T>(action: (native: Native) => Soon<T>): Soon<T> {
    try {
      const result = action(this.native)
      return result instanceof Promise ? this.#track(result) : result
    } catch (error) {
      return Promise.reject(fromAddon(error, this.discoveryKey))
    }
  }

  /** Refuses further calls, waits for those in flight, and then runs `last`. */
  async close(last: (native: Native) => Promise<void>): Promise<void> {
    const native = this.#native
    if (native === null) return
    this.#native = null
    if (this.#pending > 0) await new Promise<void>((resolve) => (this.#onDrained = resolve))
    await this.#track(last(native))
  }

  async #track<T>(result: Promise<T>): Promise<T> {
    this.#pending++
    try {
      return await result
    } catch (error) {
      throw fromAddon(error, this.discoveryKey)
    } finally {
      if (--this.#pending === 0) this.#onDrained?.()
    }
  }
}
