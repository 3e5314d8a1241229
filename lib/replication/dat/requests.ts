/** Our requests to one Dat peer. The wire has no ids, so a reply is matched by what it holds. */

import type { DatRequest } from '../../log/addon.js'
import { coded } from '../../log/errors.js'
import type { Log } from '../../log/log.js'
import type { Ask } from '../remote.js'
import type { DatChannel } from './link.js'

export class DatRequests {
  readonly #blocks = new Map<number, Ask>()
  #hashes: { ask: Ask; index: number }[] = []
  /** Stock is silent when it is asked for the same byte twice running. */
  #lastBytes = 0
  #lastSeek = ''
  #timer: NodeJS.Timeout | null = null

  constructor(
    private readonly log: Log,
    private readonly channel: DatChannel
  ) {}

  /** False if asking would bring nothing that the last answer did not. */
  send(ask: Ask): boolean {
    const { block, hash, seek } = ask.request
    const index = block?.index ?? hash!.index / 2
    const nodes = this.log.gate.native.digest(index)
    const request: DatRequest = { index, bytes: 0, hash: block === null, nodes }
    if (typeof ask.purpose === 'object') {
      const { bytes, start, end } = ask.purpose
      const name = `${bytes} ${start} ${end} ${index}`
      if (name === this.#lastSeek) return false
      this.#lastSeek = name
      if (seek?.padding === 0 && bytes !== this.#lastBytes) request.bytes = this.#lastBytes = bytes
    }
    // The peer's time runs from when it came to owe an answer, not from its last one.
    if (this.#isIdle) this.#timer?.refresh()
    if (block) this.#blocks.set(index, ask)
    else this.#hashes.push({ ask, index })
    this.channel.send('request', request)
    if (this.channel.timeoutMs > 0)
      this.#timer ??= setTimeout(this.#onSilence, this.channel.timeoutMs).unref()
    return true
  }

  cancel(ask: Ask): void {
    const index = ask.request.block?.index
    if (index === undefined || this.#blocks.get(index) !== ask) return
    this.#blocks.delete(index)
    this.channel.send('cancel', { index, bytes: 0, hash: false })
  }

  /** The request that a reply is for. The answer to a seek names whichever block the byte is in. */
  take(index: number, hasBlock: boolean): Ask | undefined {
    this.#timer?.refresh()
    if (hasBlock) {
      const ask = this.#blocks.get(index)
      this.#blocks.delete(index)
      return ask
    }
    let position = this.#hashes.findIndex((sent) => sent.index === index)
    if (position === -1) position = this.#hashes.findIndex(({ ask }) => ask.request.seek !== null)
    return position === -1 ? undefined : this.#hashes.splice(position, 1)[0].ask
  }

  /** The requests about the blocks from `start` to `end`, which will get no reply. */
  takeAll(start: number, end: number): Ask[] {
    const isWithin = (index: number): boolean => index >= start && index < end
    const asks = this.#hashes.filter(({ index }) => isWithin(index)).map(({ ask }) => ask)
    this.#hashes = this.#hashes.filter(({ index }) => !isWithin(index))
    for (const [index, ask] of this.#blocks) {
      if (isWithin(index) && this.#blocks.delete(index)) asks.push(ask)
    }
    return asks
  }

  destroy(): void {
    if (this.#timer !== null) clearTimeout(this.#timer)
  }

  get #isIdle(): boolean {
    return this.#blocks.size + this.#hashes.length === 0
  }

  readonly #onSilence = (): void => {
    this.#timer = null
    if (this.#isIdle) return
    const message = `Request timeout: the peer answered nothing for ${this.channel.timeoutMs} ms`
    this.channel.destroy(coded('REQUEST_TIMEOUT', message, this.log.discoveryKey))
  }
}
