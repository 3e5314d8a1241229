/** One feed's channel on a connection: Hypercore's ten messages, and our two after them. */

import { decode, rest, type Codec } from '../log/codec.js'
import * as messages from './messages.js'
import { Sentry } from './sentry.js'
import { PROTOCOL, type Channel, type Muxer } from './transport.js'

/** In the order of their numbers on the wire. */
const CODECS = {
  sync: messages.sync,
  request: messages.request,
  cancel: messages.cancel,
  data: rest,
  noData: messages.noData,
  want: messages.want,
  unwant: messages.want,
  bitfield: messages.bitfield,
  range: messages.range,
  extension: messages.extension,
  spanRequest: messages.spanRequest,
  span: rest
}
const NAMES = Object.keys(CODECS) as MessageName[]
const NUMBERS = Object.fromEntries(NAMES.map((name, number) => [name, number]))
const FIRST_OWN = NAMES.indexOf('spanRequest')

export type MessageName = keyof typeof CODECS
export type Message<Name extends MessageName> = ReturnType<(typeof CODECS)[Name]['decode']>

export interface ChannelListener {
  onOpen(handshake: messages.Handshake): void
  onClose(isRemote: boolean): void
  onDrain(): void
  onTraffic(name: MessageName, direction: 'tx' | 'rx'): void
  handlers: { [Name in MessageName]: (message: Message<Name>) => void }
}

export class FeedChannel {
  closed = false
  /** Stock may one day give our message numbers a meaning of its own. */
  #speaksOurs = false
  #isAnswered = false
  #hasEnded = false
  readonly raw: Channel | null

  /** `raw` is null if the connection is gone, or has a channel for this feed already. */
  constructor(
    private readonly muxer: Muxer,
    discoveryKey: Buffer,
    private readonly listener: ChannelListener
  ) {
    this.raw = muxer.createChannel({
      protocol: PROTOCOL,
      aliases: ['hypercore'],
      id: discoveryKey,
      handshake: messages.handshake,
      messages: NAMES.map((name, number) => {
        const codec = CODECS[name] as Codec<never>
        const deliver = (message: never): void => {
          if (this.closed) return
          listener.onTraffic(name, 'rx')
          listener.handlers[name](message)
        }
        if (number < FIRST_OWN) return { encoding: codec, onmessage: deliver }
        const encoding = { ...codec, decode: rest.decode } as Codec<never>
        return {
          encoding,
          onmessage: (bytes: Buffer) => this.#speaksOurs && deliver(decode(codec, bytes))
        }
      }),
      onopen: (handshake) => {
        this.#isAnswered = true
        if (this.#hasEnded) return this.raw!.close()
        this.#speaksOurs = handshake.ferrocore !== undefined
        listener.onOpen(handshake)
      },
      onclose: (isRemote) => {
        if (this.#end()) listener.onClose(isRemote)
      },
      ondrain: () => listener.onDrain()
    })
  }

  /**
   * Protomux ends the connection if a channel's number is used again too early. That happens to one
   * that is closed before the peer has answered, and to one that is opened while another is closing.
   */
  close(): void {
    if (!this.#end()) return
    if (this.#isAnswered) this.raw!.close()
    this.listener.onClose(false)
  }

  send<Name extends MessageName>(name: Name, message: Message<Name>): void {
    if (this.closed) return
    this.listener.onTraffic(name, 'tx')
    // What an application sends is its own to pace.
    if (!this.muxer.drained && name !== 'extension') Sentry.of(this.muxer).noteUnread()
    this.raw!.messages[NUMBERS[name]].send(message)
  }

  /** False if it had ended before. */
  #end(): boolean {
    const wasOpen = !this.#hasEnded
    this.closed = this.#hasEnded = true
    return wasOpen
  }
}
