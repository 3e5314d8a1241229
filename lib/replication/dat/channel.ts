/** One feed's channel on a `DatStream`. */

import { DAT_TYPES, decodeMessage, encodeMessage, type DatMessages } from '../../log/dat-codec.js'
import { BaseChannel } from './base-channel.js'
import { extensionBody, splitVarint } from './frames.js'
import type { ChannelListener, ChannelStream, SteeringName } from './link.js'
import { STEERING } from './normalise.js'

const NAMES = new Map<number, SteeringName>(STEERING.map((name) => [DAT_TYPES[name], name]))

/** What a channel needs of its `DatStream`. */
export interface FrameStream extends ChannelStream {
  readonly drained: boolean
  readonly timeout: { ms: number } | null
  readonly remotePublicKey: Buffer | null
  sendFrame(channel: number, type: number, body: Buffer): void
}

export class Channel extends BaseChannel {
  readonly remoteId = null

  constructor(
    readonly stream: FrameStream,
    readonly id: number,
    listener: ChannelListener,
    private readonly onRelease: () => void
  ) {
    super(listener)
  }

  get drained(): boolean {
    return this.stream.drained
  }

  get timeoutMs(): number {
    return this.stream.timeout?.ms ?? 0
  }

  get remotePublicKey(): Buffer | null {
    return this.stream.remotePublicKey
  }

  /** Types without a meaning are passed over, as they may gain one. */
  receiveFrame(type: number, body: Buffer): void {
    const name = NAMES.get(type)
    if (name) this.receive(name, decodeMessage(name, body))
    else if (type === DAT_TYPES.data) this.receiveData(body)
    else if (type === DAT_TYPES.extension)
      this.receiveExtension(...splitVarint(body, 'extension number'))
  }

  protected write<N extends SteeringName>(name: N, message: DatMessages[N]): void {
    this.stream.sendFrame(this.id, DAT_TYPES[name], encodeMessage(name, message))
  }

  protected release(): void {
    this.onRelease()
  }

  protected writeData(encoded: Buffer): void {
    this.stream.sendFrame(this.id, DAT_TYPES.data, encoded)
  }

  protected writeExtension(name: string, message: Buffer): void {
    const id = this.localNames.indexOf(name)
    if (id >= 0) this.stream.sendFrame(this.id, DAT_TYPES.extension, extensionBody(id, message))
  }
}
