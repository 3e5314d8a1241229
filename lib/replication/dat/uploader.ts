/** Answers a Dat peer: its requests with blocks, and its wants with what we hold. */

import type { Answer, DatRequest, NativeLog, Soon } from '../../log/addon.js'
import { encodeRuns } from '../../log/dat-codec.js'
import { RequestQueue, type Client } from '../request-queue.js'
import type { DatChannel } from './link.js'

/** Stock reads a bitfield only from the start of one of its pages. */
const PAGE_BLOCKS = 8192
/** Stock keeps 16 wants in flight. A peer with this many is dropped. */
const MAX_WANTS = 1024

export interface DatClient extends Client {
  readonly channel: DatChannel
  onUploaded(message: Buffer): void
}

export class DatUploader extends RequestQueue<DatRequest> {
  /** Whether the peer has asked what we hold. From then on it is told of every change. */
  isWanted = false
  readonly #wants: { start: number; length: number }[] = []
  /** A block's index is its request's id. Hashes count down from -1, as each needs its own answer. */
  #lastHashId = 0

  constructor(private readonly peer: DatClient) {
    super(peer)
  }

  onRequest(request: DatRequest): void {
    this.add(request.hash || request.bytes > 0 ? --this.#lastHashId : request.index, request)
  }

  onWant(want: { start: number; length: number }): void {
    if (this.#wants.push(want) > MAX_WANTS) this.peer.drop()
    else this.resume()
  }

  override resume(): void {
    while (this.#wants.length > 0 && this.hasRoom) this.#report(this.#wants.shift()!)
    super.resume()
  }

  protected get hasRoom(): boolean {
    return this.peer.channel.drained
  }

  protected serve(
    log: NativeLog,
    requests: DatRequest[],
    maxBytes: number,
    inlineBytes: number
  ): Soon<Answer[]> {
    return log.serveDat(requests, maxBytes, inlineBytes)
  }

  protected send({ index }: DatRequest, { message }: Answer): void {
    const { channel } = this.peer
    // The protocol has no refusal. Without this, the peer would wait until it timed out.
    if (!message) return channel.send('unhave', { start: index, length: 1 })
    this.peer.onUploaded(message)
    channel.sendData(message)
  }

  #report(want: { start: number; length: number }): void {
    const { channel, log } = this.peer
    // The last block tells the peer how far to ask.
    const last = this.isWanted
      ? undefined
      : log.held.runs(Math.max(0, log.length - 1), log.length)[0]
    if (last !== undefined)
      channel.send('have', { start: last, length: 1, bitfield: null, ack: false })
    this.isWanted = true
    const start = want.start - (want.start % PAGE_BLOCKS)
    const length = want.length && want.start + want.length - start
    const bitfield = encodeRuns(
      log.held,
      start,
      Math.min(length ? start + length : Infinity, log.length)
    )
    channel.send('have', { start, length, bitfield, ack: false })
  }
}
