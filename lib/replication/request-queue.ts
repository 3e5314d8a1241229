/** Answers one peer's requests, on any wire, as fast as its connection takes them. */

import type { Answer, NativeLog, Soon } from '../log/addon.js'
import type { Log } from '../log/log.js'
import { hasTime, nextTurn } from '../log/pace.js'
import type { Audience } from './link.js'

/** Stock keeps at most 512 requests in flight by default. A peer with this many is dropped. */
const MAX_QUEUED = 16_384
const BATCH_REQUESTS = 256
/** Well below the size of a frame, so that a batch can share one. */
const BATCH_BYTES = 1 << 20
/** No more is read for a peer while answers of this size wait for a sync. */
const MAX_HELD_BYTES = 8 << 20
/** What keeping a message costs, beside its bytes. */
export const MESSAGE_OVERHEAD = 512
export const INLINE_BYTES = 128 * 1024

export interface Client {
  readonly log: Log
  readonly audience: Audience
  readonly closed: boolean
  close(): void
  drop(): void
}

export abstract class RequestQueue<R> {
  readonly #queue = new Map<number, R>()
  /** Those whose answers wait for a sync, and have not been cancelled. */
  readonly #serving = new Map<number, R>()
  #heldBytes = 0
  #draining = false

  constructor(private readonly client: Client) {}

  /** A request replaces a waiting one with the same id. */
  add(id: number, request: R): void {
    this.#queue.set(id, request)
    if (this.#queue.size + this.#serving.size > MAX_QUEUED) this.client.drop()
    else this.resume()
  }

  cancel(id: number): void {
    this.#queue.delete(id)
    this.#serving.delete(id)
  }

  cancelAll(): void {
    this.#queue.clear()
    this.#serving.clear()
  }

  resume(): void {
    if (this.#draining || this.#queue.size === 0) return
    this.#draining = true
    queueMicrotask(() => void this.#drain())
  }

  /** Whether the connection takes more. */
  protected abstract get hasRoom(): boolean
  /** Answers the first of `requests`. With `inlineBytes`, as much as that may be done on this thread. */
  protected abstract serve(
    log: NativeLog,
    requests: R[],
    maxBytes: number,
    inlineBytes: number
  ): Soon<Answer[]>
  protected abstract send(request: R, answer: Answer): void

  /** Runs `sendAll`, which sends `count` answers. */
  protected together(_count: number, sendAll: () => void): void {
    sendAll()
  }

  /** The peer is better off asking another than waiting for a disk that fails. */
  protected fail(error: unknown): void {
    if (this.client.closed) return
    this.client.close()
    this.client.audience.emit('storage-error', error)
  }

  async #drain(): Promise<void> {
    const { client } = this
    try {
      while (this.#queue.size > 0 && this.hasRoom && !client.closed) {
        if (this.#heldBytes > MAX_HELD_BYTES) break
        if (!hasTime()) await nextTurn()
        const ids: number[] = []
        const requests: R[] = []
        for (const [id, request] of this.#queue) {
          ids.push(id)
          if (requests.push(request) === BATCH_REQUESTS) break
        }
        const { length, byteLength } = client.log
        const isSmall = requests.length * byteLength <= INLINE_BYTES * length
        const answers = await client.log.gate.call((log) =>
          this.serve(log, requests, BATCH_BYTES, isSmall ? INLINE_BYTES : 0)
        )
        this.together(answers.length, () =>
          answers.forEach((answer, position) =>
            this.#deliver(ids[position], requests[position], answer)
          )
        )
      }
    } catch (error) {
      this.fail(error)
    }
    this.#draining = false
  }

  #deliver(id: number, request: R, answer: Answer): void {
    const { client } = this
    if (this.#queue.get(id) !== request || client.closed) return
    this.#queue.delete(id)
    if (!answer.afterFlush) return this.send(request, answer)
    // A signature leaves only once all that it covers is on disk. Other answers go ahead.
    this.#serving.set(id, request)
    const bytes = answer.message!.length + MESSAGE_OVERHEAD
    this.#heldBytes += bytes
    client.log.sync().then(
      () => {
        this.#heldBytes -= bytes
        if (this.#serving.delete(id) && !client.closed) this.send(request, answer)
        this.resume()
      },
      (error) => this.fail(error)
    )
  }
}
