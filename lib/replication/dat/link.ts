/** What a peer and its channel on a Dat connection know of each other. */

import type { DatMessages } from '../../log/dat-codec.js'

export type SteeringName =
  'options' | 'status' | 'have' | 'unhave' | 'want' | 'unwant' | 'request' | 'cancel'

export interface ChannelListener {
  /**
   * The other end has opened the channel too, and has shown that it knows the key. Never called
   * before `openChannel` has returned, and always before any message.
   */
  onOpen(): void
  /** Exactly once, whoever closed it or ended or destroyed the stream, also if it never opened. */
  onClose(): void
  onDrain(): void
  onData(encoded: Buffer): void
  onExtension(name: string, message: Buffer): void
  handlers: { [N in SteeringName]: (message: DatMessages[N]) => void }
}

/** The stream that a channel is on: our own, or one of `hypercore-protocol`. */
export interface ChannelStream {
  destroy(error?: Error): void
}

export interface DatChannel {
  readonly stream: ChannelStream
  readonly closed: boolean
  /** False while the connection takes no more. */
  readonly drained: boolean
  /** The stream's timeout, 0 if none. */
  readonly timeoutMs: number
  readonly remotePublicKey: Buffer | null
  /** Version 6's id, else null. */
  readonly remoteId: Buffer | null
  send<N extends SteeringName>(name: N, message: DatMessages[N]): void
  sendData(encoded: Buffer): void
  /**
   * By name. The channel maps names to numbers from the `options` messages that pass through it in
   * each direction (version 6: the stream's list).
   */
  sendExtension(name: string, message: Buffer): void
  close(): void
  destroy(error: Error): void
}
