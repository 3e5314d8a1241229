/** Extensions of a whole stream. They use channel 0, which belongs to no feed. */

import { decode, encode, type Codec } from '../../log/codec.js'
import { DAT_TYPES, encodeMessage } from '../../log/dat-codec.js'
import { coded } from '../../log/errors.js'
import { c } from '../../log/packages.js'
import { extensionBody } from './frames.js'

/** What a stream extension does with its messages. */
export interface StreamExtensionHandlers<T = Buffer> {
  /** A name such as `json`, or an object with `encode` and `decode`. Default: bytes. */
  encoding?: string | { encode(value: T): Uint8Array; decode(bytes: Buffer): T }
  /** Called with each message. */
  onmessage?(message: T): void
  /** Called when a message does not decode. */
  onerror?(error: Error): void
}

/** A named kind of message between the two ends of a stream. */
export interface StreamExtension<T = Buffer> {
  /** The name that both ends register. */
  readonly name: string
  /** Whether `destroy` was called. */
  readonly destroyed: boolean
  /** Sends a message. An end that lacks the extension passes over it. */
  send(message: T): void
  /** Stops sending and receiving, and frees the name. */
  destroy(): void
}

/** Handlers, or a function that makes them for the new extension. */
export type StreamExtensionSetup<T> =
  | StreamExtensionHandlers<T>
  | ((extension: StreamExtension<T>) => StreamExtensionHandlers<T> | undefined)

export class StreamExtensions {
  remoteNames: string[] = []
  readonly #receivers = new Map<string, (bytes: Buffer) => void>()
  /** The names as the other end knows them, or null if it has yet to hear of a change. */
  #announced: string[] | null = null

  constructor(private readonly sendFrame: (type: number, body: Buffer) => void) {}

  add<T>(name: string, setup: StreamExtensionSetup<T>): StreamExtension<T> {
    if (this.#receivers.has(name)) {
      throw coded('BAD_ARGUMENT', `The stream has an extension named ${name} already`)
    }
    let codec: Codec<T> | null = null
    const extension = {
      name,
      destroyed: false,
      send: (message: T) => {
        if (extension.destroyed) return
        this.#send(name, codec ? encode(codec, message) : Buffer.from(message as Uint8Array))
      },
      destroy: () => {
        if (extension.destroyed) return
        extension.destroyed = true
        this.#receivers.delete(name)
        this.#announced = null
      }
    }
    const handlers = (typeof setup === 'function' ? setup(extension) : setup) ?? {}
    const { encoding = 'binary' } = handlers
    if (encoding && encoding !== 'binary') codec = c.from(encoding as unknown as Codec<T>)
    this.#announced = null
    this.#receivers.set(name, (bytes) => {
      let message
      try {
        message = codec ? decode(codec, bytes) : (bytes as T)
      } catch (error) {
        return handlers.onerror?.(error as Error)
      }
      handlers.onmessage?.(message)
    })
    return extension
  }

  receive(id: number, message: Buffer): void {
    this.#receivers.get(this.remoteNames[id])?.(message)
  }

  #send(name: string, message: Buffer): void {
    if (!this.#announced) {
      // Stock matches two lists by merging them, so it needs them sorted.
      const extensions = (this.#announced = [...this.#receivers.keys()].toSorted())
      this.sendFrame(DAT_TYPES.options, encodeMessage('options', { extensions, ack: false }))
    }
    const id = this.#announced.indexOf(name)
    if (id >= 0) this.sendFrame(DAT_TYPES.extension, extensionBody(id, message))
  }
}
