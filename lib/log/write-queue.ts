/** Runs a feed's writes one at a time, in the order that they were asked for. */

import { hasTime, nextTurn } from './pace.js'

export class WriteQueue {
  /** The task that was added last, for as long as it has not begun. */
  last: object | null = null
  #waiting: (() => Promise<void>)[] = []
  #running = false

  constructor(private readonly onIdle: () => void) {}

  get isIdle(): boolean {
    return !this.#running
  }

  run<T>(task: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.add(async () => {
        try {
          resolve(await task())
        } catch (error) {
          reject(error)
        }
      })
    })
  }

  /** `task` must not reject. It starts no sooner than a microtask from now, so others can join it. */
  add(task: () => Promise<void>): void {
    this.#waiting.push(task)
    this.last = task
    if (this.#running) return
    this.#running = true
    queueMicrotask(() => void this.#drain())
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) {
      const tasks = this.#waiting
      this.#waiting = []
      for (const task of tasks) {
        if (!hasTime()) await nextTurn()
        if (this.last === task) this.last = null
        await task()
      }
    }
    this.#running = false
    this.onIdle()
  }
}
