/** One feed's channel on a caller's stream of `hypercore-protocol` 7 or 8. */

import { decodeData, type DatMessages } from '../../log/dat-codec.js'
import { discoveryKeyOf } from '../../log/keys.js'
import { ForeignChannel } from './foreign.js'
import type { RawChannel8, Stream8 } from './foreign-streams.js'
import type { ChannelListener, SteeringName } from './link.js'

export class Channel8 extends ForeignChannel {
  readonly remoteId = null
  #raw: RawChannel8 | null = null

  static open(stream: Stream8, key: Buffer, listener: ChannelListener): Channel8 | null {
    if (stream.destroyed || stream.destroying || stream.opened(key)) return null
    const asked = stream.remoteOpened(key)
    // Stock checks a capability by itself only where this end opened first.
    if (asked && stream.channelizer?.noise !== false && !stream.remoteVerified(key)) {
      stream.close(discoveryKeyOf(key))
      return null
    }
    const channel = new Channel8(stream, listener)
    channel.#raw = stream.open(key, {
      ...channel.handlers(),
      onopen: () => channel.accept(),
      onextension: (id: number, message: Buffer) => channel.receiveExtension(id, message),
      // Version 7 leaves it to its user to answer a close.
      onclose: () => channel.close()
    })
    if (asked) channel.accept()
    return channel.start()
  }

  private constructor(
    readonly stream: Stream8,
    listener: ChannelListener
  ) {
    super(stream, listener)
  }

  get timeoutMs(): number {
    return this.stream.timeout?.ms ?? 0
  }

  get remotePublicKey(): Buffer | null {
    return this.stream.remotePublicKey
  }

  protected write<N extends SteeringName>(name: N, message: DatMessages[N]): void {
    this.sent(this.#raw?.[name](message))
  }

  protected writeData(encoded: Buffer): void {
    this.sent(this.#raw?.data(decodeData(encoded)))
  }

  protected writeExtension(name: string, message: Buffer): void {
    const id = this.localNames.indexOf(name)
    if (id >= 0) this.sent(this.#raw?.extension(id, message))
  }

  protected release(): void {
    this.#raw?.close()
  }
}
