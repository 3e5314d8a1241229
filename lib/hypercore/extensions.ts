/** Hypercore's legacy extension messages. New protocols should open a Protomux channel instead. */

import { codecOf, type Encoding } from '../feed/encoding.js'
import { bytes, decode, encode, type Codec } from '../log/codec.js'
import { c } from '../log/packages.js'
import type { Partner, Peer } from '../replication/partner.js'

/** How an extension reads its messages. */
export interface ExtensionHandlers<T> {
  /** The encoding of the messages. Default: a buffer. */
  encoding?: Encoding<T>
  /** Called with each message that a peer sends under the extension's name. */
  onmessage?: (message: T, peer: Peer) => void
}

/** A named kind of message between the peers of a feed. */
export class Extension<T = Buffer> {
  /** @internal */
  handlers: ExtensionHandlers<T> = {}
  readonly #peers: () => readonly Peer[]
  readonly #unregister: () => void

  /** @internal */
  constructor(
    /** The name that both ends register. */
    readonly name: string,
    peers: () => readonly Peer[],
    unregister: () => void
  ) {
    this.#peers = peers
    this.#unregister = unregister
  }

  /** Sends a message to one peer. */
  send(message: T, peer: Peer): void {
    ;(peer as Partner).extension(this.name, encode(this.#codec, message))
  }

  /** Sends a message to every peer. */
  broadcast(message: T): void {
    const encoded = encode(this.#codec, message)
    for (const peer of this.#peers()) (peer as Partner).extension(this.name, encoded)
  }

  /** Stops listening. */
  destroy(): void {
    this.#unregister()
  }

  /** @internal A message that does not decode is the peer's fault, and ends its connection. */
  receive(encoded: Buffer, peer: Peer): void {
    let message: T
    try {
      message = decode(this.#codec, encoded)
    } catch (error) {
      return peer.protomux ? peer.protomux.destroy(error) : peer.stream.destroy(error as Error)
    }
    this.handlers.onmessage?.(message, peer)
  }

  get #codec(): Codec<T> {
    const { encoding } = this.handlers
    return (encoding ? (codecOf(encoding) ?? c.raw.binary) : bytes) as Codec<T>
  }
}
