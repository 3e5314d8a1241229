/** The order of a channel's events, which is the same over every kind of stream. */

import type { DatMessages } from '../../log/dat-codec.js'
import { coded } from '../../log/errors.js'
import { MAX_UNREAD_MESSAGES } from '../sentry.js'
import type { ChannelListener, ChannelStream, DatChannel, SteeringName } from './link.js'

/** Only version 6 can deliver before its handshake, and an honest peer never makes it. */
const MAX_WAITING_EVENTS = 64

export abstract class BaseChannel implements DatChannel {
  abstract readonly stream: ChannelStream
  abstract readonly drained: boolean
  abstract readonly timeoutMs: number
  abstract readonly remotePublicKey: Buffer | null
  abstract readonly remoteId: Buffer | null
  closed = false
  protected localNames: string[] = []
  #remoteNames: string[] = []
  #started = false
  #accepted = false
  #open = false
  /** How many messages have been sent since the connection last took more. */
  #unread = 0
  #inbox: (() => void)[] = []
  /** Stock drops what comes before it has opened its side, so that waits here. */
  #unsent: (() => void)[] = []

  constructor(protected readonly listener: ChannelListener) {}

  protected abstract write<N extends SteeringName>(name: N, message: DatMessages[N]): void
  protected abstract writeData(encoded: Buffer): void
  protected abstract writeExtension(name: string, message: Buffer): void
  /** Tells the stream that this end is done. */
  protected abstract release(): void

  send<N extends SteeringName>(name: N, message: DatMessages[N]): void {
    this.#unread = this.drained ? 0 : this.#unread + 1
    if (this.#unread > MAX_UNREAD_MESSAGES) {
      const reason = `The peer has left ${MAX_UNREAD_MESSAGES} messages unread`
      return this.destroy(coded('INVALID_OPERATION', reason))
    }
    this.#whenOpen(() => {
      if ('extensions' in message) this.localNames = [...message.extensions]
      this.write(name, message)
    })
  }

  sendData(encoded: Buffer): void {
    this.#whenOpen(() => this.writeData(encoded))
  }

  sendExtension(name: string, message: Buffer): void {
    const kept = this.#open ? message : Buffer.from(message)
    this.#whenOpen(() => this.writeExtension(name, kept))
  }

  close(): void {
    this.#end(() => this.release())
  }

  destroy(error: Error): void {
    this.#end(() => this.stream.destroy(error))
  }

  /** The last step of opening. Until then the listener hears nothing, as it has no channel yet. */
  start(): this | null {
    if (this.closed) return null
    this.#started = true
    if (this.#accepted) queueMicrotask(() => this.#tryOpen())
    return this
  }

  /** The other end has opened its side, and is entitled to. */
  accept(): void {
    this.#accepted = true
    this.#tryOpen()
  }

  /** The stream has dropped the channel already. */
  detach(): void {
    this.#end(() => {})
  }

  drain(): void {
    if (!this.#open || this.closed || !this.drained) return
    this.#unread = 0
    this.listener.onDrain()
  }

  receive<N extends SteeringName>(name: N, message: DatMessages[N]): void {
    this.deliver(() => {
      if ('extensions' in message) this.#remoteNames = [...message.extensions]
      this.listener.handlers[name](message)
    })
  }

  receiveData(encoded: Buffer): void {
    this.deliver(() => this.listener.onData(encoded))
  }

  receiveExtension(id: number, message: Buffer): void {
    this.deliver(() => {
      const name = this.#remoteNames[id]
      if (name !== undefined) this.listener.onExtension(name, message)
    })
  }

  protected deliver(event: () => void): void {
    this.#tryOpen()
    if (this.closed) return
    if (this.#open) event()
    else if (this.#accepted || this.#inbox.length < MAX_WAITING_EVENTS) this.#inbox.push(event)
  }

  /** Runs between `onOpen` and the first message. */
  protected opened(): void {}

  /** Runs once, however the channel closes. */
  protected ended(): void {}

  #tryOpen(): void {
    if (this.#open || this.closed || !this.#started || !this.#accepted) return
    this.#open = true
    const events = [() => this.listener.onOpen(), () => this.opened(), ...this.#inbox.splice(0)]
    try {
      for (const step of [...this.#unsent.splice(0), ...events]) if (!this.closed) step()
    } catch (error) {
      this.destroy(error as Error)
    }
  }

  #whenOpen(write: () => void): void {
    if (this.closed) return
    if (this.#open) write()
    else this.#unsent.push(write)
  }

  #end(tellStream: () => void): void {
    if (this.closed) return
    this.closed = true
    this.#inbox = []
    this.#unsent = []
    this.ended()
    tellStream()
    if (this.#started) this.listener.onClose()
  }
}
