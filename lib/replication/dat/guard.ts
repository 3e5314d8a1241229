/** Holds callbacks back while anyone is still busy. */

/** A count of unfinished work, and the callbacks that wait for it to reach zero. */
export class Guard {
  #count = 0
  #callbacks: (() => void)[] = []
  #dependency: Pick<Guard, 'ready'> | null = null

  /** Whether any `wait` still lacks its `continue`. */
  get waiting(): boolean {
    return this.#count > 0
  }

  /** Makes callbacks wait for `other` as well, in place of any earlier one. */
  depend(other: Pick<Guard, 'ready'>): void {
    this.#dependency = other
  }

  /** Holds callbacks back until the matching `continue`. */
  wait(): void {
    this.#count++
  }

  /**
   * Undoes one `wait`, then calls `callback`. The last one takes effect in the next tick, so that
   * work which follows at once can still hold the guard.
   */
  continue<T>(
    callback?: (error?: Error | null, value?: T) => void,
    error?: Error | null,
    value?: T
  ): void {
    if (this.#count > 1) this.#count--
    else if (this.#count === 1) process.nextTick(() => this.continueSync())
    callback?.(error, value)
  }

  /** Undoes one `wait` at once. */
  continueSync(): void {
    if (this.#count === 0 || --this.#count > 0) return
    for (const callback of this.#callbacks.splice(0)) this.#pass(callback)
  }

  /** Waits, and returns a function that continues. That returns false, and does nothing, if called again. */
  waitAndContinue(): () => boolean {
    let held = true
    this.wait()
    return () => {
      if (!held) return false
      held = false
      this.continue()
      return true
    }
  }

  /** Calls `callback` once nothing is waited for, which may be now. */
  ready(callback: () => void): void {
    if (this.waiting) this.#callbacks.push(callback)
    else this.#pass(callback)
  }

  #pass(callback: () => void): void {
    if (this.#dependency) this.#dependency.ready(callback)
    else callback()
  }
}
