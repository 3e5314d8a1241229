/** One feed's channel on a caller's stream of `hypercore-protocol` 6. */

import { decodeData, type DatMessages } from '../../log/dat-codec.js'
import { discoveryKeyOf } from '../../log/keys.js'
import { ForeignChannel } from './foreign.js'
import type { RawChannel6, Stream6 } from './foreign-streams.js'
import type { ChannelListener, SteeringName } from './link.js'

const TICKS_PER_TIMEOUT = 4

export class Channel6 extends ForeignChannel {
  readonly remotePublicKey = null
  #raw: RawChannel6 | null = null
  readonly #onHandshake = (): void => this.accept()

  static open(stream: Stream6, key: Buffer, listener: ChannelListener): Channel6 | null {
    if (stream.destroyed || stream.feeds.some((feed) => key.equals(feed.key))) return null
    // Stock keeps a closed feed's record, and throws on reopening it unless it has a queue again.
    const former = stream._feeds?.[discoveryKeyOf(key).toString('hex')]
    if (former) former._buffer ??= []
    const channel = new Channel6(stream, listener)
    const handlers = channel.handlers()
    const peer = {
      ...handlers,
      oninfo: handlers.onstatus,
      onextension: (name: string, message: Buffer) => {
        channel.deliver(() => listener.onExtension(name, message))
      },
      onclose: () => channel.detach(),
      ontick: () => {}
    }
    channel.#raw = stream.feed(key, { peer })
    if (!channel.#raw || channel.closed) return null
    if (stream.remoteId) channel.accept()
    else {
      stream.setMaxListeners(0)
      stream.on('handshake', channel.#onHandshake)
    }
    return channel.start()
  }

  private constructor(
    readonly stream: Stream6,
    listener: ChannelListener
  ) {
    super(stream, listener)
  }

  /** The stream keeps its timeout nowhere but in the timer that ticks towards it. */
  get timeoutMs(): number {
    return Math.max(0, this.stream._interval?._idleTimeout ?? 0) * TICKS_PER_TIMEOUT
  }

  get remoteId(): Buffer | null {
    return this.stream.remoteId
  }

  /** This version says in its handshake what later ones say in `options`. */
  protected override opened(): void {
    const { stream } = this
    const extensions = (stream.extensions ?? []).filter((name) => stream.remoteSupports(name))
    this.receive('options', { extensions, ack: Boolean(stream.remoteAck) })
  }

  protected override ended(): void {
    super.ended()
    this.stream.removeListener('handshake', this.#onHandshake)
  }

  protected write(name: SteeringName, message: DatMessages[SteeringName]): void {
    if (name !== 'options') this.sent(this.#raw?.[name === 'status' ? 'info' : name](message))
  }

  protected writeData(encoded: Buffer): void {
    this.sent(this.#raw?.data(decodeData(encoded)))
  }

  protected writeExtension(name: string, message: Buffer): void {
    if (this.stream.extensions?.includes(name)) this.sent(this.#raw?.extension(name, message))
  }

  /** Nothing is sent. The stream counts `expectedFeeds` down, and ends at zero. */
  protected release(): void {
    this.#raw?.close()
  }
}
