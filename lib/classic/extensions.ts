/** Hypercore 9's extensions: named kinds of message between the peers of a feed. */

import { coded } from '../log/errors.js'
import { codecs } from '../log/packages.js'
import type { ValueCodec, ValueEncoding } from './options.js'
import type { ClassicPeer } from './peer.js'

/** How an extension reads its messages. */
export interface ExtensionHandlers<M> {
  /** The encoding of the messages. Default `binary`. */
  encoding?: ValueEncoding<M>
  /** Called with each message that a peer sends under the extension's name. */
  onmessage?(message: M, peer: ClassicPeer): void
  /** Called for a message that does not decode. */
  onerror?(error: Error, peer: ClassicPeer): void
}

/** Handlers, or a function that makes them for an extension. */
export type ExtensionSetup<M> =
  ExtensionHandlers<M> | ((extension: Extension<M>) => ExtensionHandlers<M> | void)

export class Extensions {
  readonly #byName = new Map<string, Extension<unknown>>()

  constructor(
    readonly peers: ClassicPeer[],
    private readonly onChange: () => void
  ) {}

  get names(): string[] {
    return [...this.#byName.keys()]
  }

  add<M>(name: string, setup: ExtensionSetup<M>): Extension<M> {
    if (this.#byName.has(name))
      throw coded('BAD_ARGUMENT', `An extension named ${name} is registered already`)
    const extension = new Extension(name, this, setup)
    this.#byName.set(name, extension as Extension<unknown>)
    this.onChange()
    return extension
  }

  remove(name: string): void {
    this.#byName.delete(name)
    this.onChange()
  }

  receive(name: string, message: Buffer, peer: ClassicPeer): void {
    this.#byName.get(name)?.receive(message, peer)
  }
}

/** A named kind of message between the peers of a feed. */
export class Extension<M = Buffer> {
  /** Whether it has stopped listening. */
  destroyed = false
  readonly #owner: Extensions
  readonly #handlers: ExtensionHandlers<M>
  readonly #codec: ValueCodec<M>

  /** @internal */
  constructor(
    /** The name that both ends register. */
    readonly name: string,
    owner: Extensions,
    setup: ExtensionSetup<M>
  ) {
    this.#owner = owner
    this.#handlers = (typeof setup === 'function' ? setup(this) : setup) ?? {}
    this.#codec = codecs(this.#handlers.encoding)
  }

  /** Sends a message to one peer. */
  send(message: M, peer: ClassicPeer): void {
    peer.extension(this.name, this.#codec.encode(message))
  }

  /** Sends a message to every peer. False if there is none. */
  broadcast(message: M): boolean {
    const { peers } = this.#owner
    const encoded = this.#codec.encode(message)
    for (const peer of peers) peer.extension(this.name, encoded)
    return peers.length > 0
  }

  /** Stops listening. */
  destroy(): void {
    if (!this.destroyed) this.#owner.remove(this.name)
    this.destroyed = true
  }

  /** @internal */
  receive(encoded: Buffer, peer: ClassicPeer): void {
    let message: M
    try {
      message = this.#codec.decode(encoded)
    } catch (error) {
      return this.#handlers.onerror?.(error as Error, peer)
    }
    this.#handlers.onmessage?.(message, peer)
  }
}
