/** Answers the requests of one peer of Hypercore 10 or 11, and pushes blocks to it. */

import type { Answer, NativeLog, Request, Soon } from '../log/addon.js'
import { fromAddon } from '../log/errors.js'
import type { Link } from './link.js'
import { emptyRequest, INVALID_REQUEST, NOT_AVAILABLE } from './messages.js'
import { peekReply } from './proof.js'
import { INLINE_BYTES, RequestQueue } from './request-queue.js'

const MAX_INVALID = 64

export class Uploader extends RequestQueue<Request> {
  #invalid = 0
  /** The greatest length that the peer has been sent a signature for, on our fork. */
  #signedLength = 0
  #pushed: Promise<void> = Promise.resolve()

  constructor(private readonly link: Link) {
    super(link)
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
      if (answer.message && !this.link.closed) this.send(request, answer)
    } catch (error) {
      this.fail(error)
    }
  }

  protected get hasRoom(): boolean {
    return this.link.protomux.drained
  }

  protected serve(
    log: NativeLog,
    requests: Request[],
    maxBytes: number,
    inlineBytes: number
  ): Soon<Answer[]> {
    return log.serve(requests, maxBytes, requests[0]?.span ? 0 : inlineBytes)
  }

  protected override together(count: number, sendAll: () => void): void {
    if (count > 1) this.link.protomux.cork()
    sendAll()
    if (count > 1) this.link.protomux.uncork()
  }

  protected send(request: Request, { message, signedLength, error }: Answer): void {
    const { link } = this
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
    if (++this.#invalid >= MAX_INVALID) link.drop()
  }
}

/** How far below its root a block lies in a tree of `length` blocks. */
function levelsToRoot(index: number, length: number): number {
  let levels = 0
  for (let width = 2; index - (index % width) + width <= length; width *= 2) levels++
  return levels
}
