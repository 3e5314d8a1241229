/** Something that a caller waits for from peers. */

export class Goal<T> {
  readonly promise: Promise<T>
  /** For the one who waits, to put away timers and listeners. */
  onSettled: (() => void) | null = null
  #resolve!: (value: T) => void
  #reject!: (error: unknown) => void
  #settled = false

  /** `withdraw` takes the goal off the scheduler's books. */
  constructor(private readonly withdraw: () => void) {
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
  }

  get isSettled(): boolean {
    return this.#settled
  }

  resolve(value: T): void {
    if (this.#settle()) this.#resolve(value)
  }

  reject(error: unknown): void {
    if (this.#settle()) this.#reject(error)
  }

  #settle(): boolean {
    if (this.#settled) return false
    this.#settled = true
    this.withdraw()
    this.onSettled?.()
    return true
  }
}
