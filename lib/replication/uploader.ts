/** Answers one peer's requests, as fast as its connection takes them. */

import type { Answer, Request } from '../log/addon.js'
import { fromAddon } from '../log/errors.js'
import { hasTime, nextTurn } from '../log/pace.js'
import type { Link } from './link.js'
import { emptyRequest, INVALID_REQUEST, NOT_AVAILABLE } from './messages.js'
import { peekReply } from './proof.js'

/** Stock keeps at most 512 requests in flight by default. A peer with this many is dropped. */
const MAX_QUEUED = 16_384
const MAX_INVALID = 64
const BATCH_REQUESTS = 256
/** Well below the 16 MiB of a frame, so that a batch can share one. */
const BATCH_BYTES = 1 << 20
const INLINE_BYTES = 128 * 1024

export class Uploader {
  readonly #queue = new Map<number, Request>()
  /** Those that are being answered, and have not been cancelled. */
  readonly #serving = new Map<number, Request>()
  #draining = false
  #invalid = 0
  /** The greatest length that the peer has been sent a signature for, on our fork. */
  #signedLength = 0
  #pushed: Promise<void> = Promise.resolve()

  constructor(private readonly link: Link) {}

  add(request: Request): void {
    this.#queue.set(request.id, request)
    if (this.#queue.size + this.#serving.size > MAX_QUEUED) this.link.close()
    else this.resume()
  }

  cancel(id: number): void {
    this.#queue.delete(id)
    this.#serving.delete(id)
  }

  resume(): void {
    if (this.#draining || this.#queue.size === 0) return
    this.#draining = true
    queueMicrotask(() => void this.#drain())
  }

  onTruncate(): void {
    this.#signedLength = 0
  }

  /** Sends a block that was not asked for. Pushes take turns, as each builds on the last. */
  push(index: number): Promise<void> {
    return (this.#pushed = this.#pushed.then(() => {
      const { link } = this
      const { length, fork } = link.log
      const isWelcome = link.remoteAllowPush && link.remoteDownloading && link.remoteFork === fork
      if (!isWelcome || index >= length || link.remoteBitfield.get(index)) return
      const known = Math.min(Math.max(link.remoteLength, this.#signedLength), length)
      const request = emptyRequest(0, fork)
      request.block = { index, nodes: levelsToRoot(index, known) }
      if (index >= known) request.upgrade = { start: known, length: length - known }
      request.manifest = link.remoteLength === 0
      return this.volunteer(request)
    }))
  }

  /** Sends the answer to a request that the peer did not make, if there is one. */
  async volunteer(request: Request): Promise<void> {
    try {
      const [answer] = await this.link.log.gate.call((log) => log.serve([request], 0, INLINE_BYTES))
      if (answer.afterFlush) await this.link.log.sync()
      if (answer.message) this.#send(request, answer)
    } catch (error) {
      this.#fail(error)
    }
  }

  async #drain(): Promise<void> {
    const { link } = this
    try {
      while (this.#queue.size > 0 && link.protomux.drained && !link.wire.closed) {
        if (!hasTime()) await nextTurn()
        const requests: Request[] = []
        for (const request of this.#queue.values()) {
          if (requests.push(request) === BATCH_REQUESTS) break
        }
        const { length, byteLength } = link.log
        const isSmall = !requests[0]?.span && requests.length * byteLength <= INLINE_BYTES * length
        const answers = await link.log.gate.call((log) =>
          log.serve(requests, BATCH_BYTES, isSmall ? INLINE_BYTES : 0)
        )
        this.#deliver(requests, answers)
      }
    } catch (error) {
      this.#fail(error)
    }
    this.#draining = false
  }

  #deliver(requests: Request[], answers: Answer[]): void {
    const { protomux, log } = this.link
    if (answers.length > 1) protomux.cork()
    answers.forEach((answer, position) => {
      const request = requests[position]
      if (this.#queue.get(request.id) !== request) return
      this.#queue.delete(request.id)
      if (!answer.afterFlush) return this.#send(request, answer)
      // A signature leaves only once all that it covers is on disk. Other answers go ahead.
      this.#serving.set(request.id, request)
      log.sync().then(
        () => this.#serving.delete(request.id) && this.#send(request, answer),
        (error) => this.#fail(error)
      )
    })
    if (answers.length > 1) protomux.uncork()
  }

  #send(request: Request, { message, signedLength, error }: Answer): void {
    const { link } = this
    if (link.wire.closed) return
    if (message) {
      link.wire.send(request.span ? 'span' : 'data', message)
      if (request.fork === link.log.fork)
        this.#signedLength = Math.max(this.#signedLength, signedLength)
      if (request.block || request.span)
        link.audience.emitBlocks('upload', peekReply(message, !!request.span), link)
      return
    }
    link.wire.send('noData', {
      request: request.id,
      reason: error ? INVALID_REQUEST : NOT_AVAILABLE
    })
    if (!error) return
    link.count('invalidRequests')
    link.audience.emit('invalid-request', fromAddon(error, link.log.discoveryKey), request, link)
    if (++this.#invalid >= MAX_INVALID) link.close()
  }

  /** The peer is better off asking another than waiting for a disk that fails. */
  #fail(error: unknown): void {
    if (this.link.wire.closed) return
    this.link.close()
    this.link.audience.emit('storage-error', error)
  }
}

/** How far below its root a block lies in a tree of `length` blocks. */
function levelsToRoot(index: number, length: number): number {
  let levels = 0
  for (let width = 2; index - (index % width) + width <= length; width *= 2) levels++
  return levels
}
