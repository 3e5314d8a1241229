/** Pairs the channels that the two ends of a stream open. Each end numbers its own, from 1. */

import { DAT_TYPES, decodeMessage, encodeMessage, type DatMessages } from '../../log/dat-codec.js'
import { coded } from '../../log/errors.js'
import { discoveryKeyOf, ownCopy } from '../../log/keys.js'
import { Channel, type FrameStream } from './channel.js'
import { CAPABILITY_BYTES, capability, isRemoteCapability, type SessionKeys } from './cipher.js'
import type { ChannelListener } from './link.js'
import type { DatStreamOptions } from './options.js'

/** Feeds that only the other end has opened. */
const MAX_UNANSWERED = 32768
/** Frames kept for all such feeds together. Later ones are dropped, as stock drops them all. */
const MAX_EARLY_BYTES = 256 * 1024
/** What keeping a frame costs, beside its bytes. */
const FRAME_OVERHEAD = 256

/** What a switchboard needs of its `DatStream`. */
interface SwitchedStream extends FrameStream {
  afterHandshake(action: () => void): void
  endIfIdle(): void
  emit(event: string, value: unknown): unknown
}

/** A feed that one end has opened, or both. */
interface Line {
  discoveryKey: Buffer
  key: Buffer | null
  channel: Channel | null
  remoteId: number | null
  remoteCapability: Buffer | null
  early: { type: number; body: Buffer }[]
}

export class Switchboard {
  /** Null until the handshake is done, and for ever without one. */
  keys: SessionKeys | null = null
  readonly #lines = new Map<string, Line>()
  readonly #remote = new Map<number, Line>()
  readonly #freeIds: number[] = []
  #nextId = 1
  #localCount = 0
  #earlyBytes = 0

  constructor(
    private readonly stream: SwitchedStream,
    private readonly options: DatStreamOptions
  ) {}

  get size(): number {
    return this.#lines.size
  }

  opened(key: Buffer): boolean {
    return Boolean(this.#find(discoveryKeyOf(key))?.channel)
  }

  remoteOpened(key: Buffer): boolean {
    return this.#find(discoveryKeyOf(key))?.remoteId != null
  }

  remoteVerified(key: Buffer): boolean {
    const claim = this.#find(discoveryKeyOf(key))?.remoteCapability ?? null
    return this.keys !== null && isRemoteCapability(this.keys, key, claim)
  }

  open(key: Buffer, listener: ChannelListener): Channel | null {
    const discoveryKey = discoveryKeyOf(key)
    const line = this.#find(discoveryKey) ?? this.#add(discoveryKey)
    if (line.channel) return null
    if (line.remoteId !== null && !this.#entitled(line, key)) {
      // This is the answer for an unknown feed too, so it does not show that we have this one.
      this.close(discoveryKey)
      return null
    }
    const id = this.#freeIds.pop() ?? this.#nextId++
    const channel = new Channel(this.stream, id, listener, () => {
      this.#remove(line)
      // The listener hears of the close first, and may open another channel.
      queueMicrotask(() => this.stream.endIfIdle())
    })
    const ownKey = (line.key = ownCopy(key))
    line.channel = channel
    this.#localCount++
    this.stream.afterHandshake(() => {
      const proof = this.keys && capability(this.keys, ownKey)
      this.#send(id, 'open', { discoveryKey, capability: proof })
    })
    if (line.remoteId !== null) this.#join(line, channel)
    return channel.start()
  }

  close(discoveryKey: Buffer): void {
    const channel = this.#find(discoveryKey)?.channel
    if (channel) channel.close()
    else this.#send(this.#nextId, 'close', { discoveryKey })
  }

  /** Returns false for a frame that belongs to no feed. */
  receive(id: number, type: number, body: Buffer): boolean {
    const line = this.#remote.get(id)
    if (type === DAT_TYPES.open) this.#onOpen(id, decodeMessage('open', body))
    else if (type === DAT_TYPES.close) {
      const { discoveryKey } = decodeMessage('close', body)
      const closed = line ?? (discoveryKey && this.#find(discoveryKey))
      if (closed) this.#drop(closed)
      if (closed) this.stream.endIfIdle()
    } else if (!line) return false
    else if (line.channel) line.channel.receiveFrame(type, body)
    else if (this.#earlyBytes + body.length + FRAME_OVERHEAD <= MAX_EARLY_BYTES) {
      this.#earlyBytes += body.length + FRAME_OVERHEAD
      line.early.push({ type, body: ownCopy(body) })
    }
    return true
  }

  drain(): void {
    // A channel that is served goes to the back, so that a busy one cannot starve the others.
    for (const [name, line] of Array.from(this.#lines)) {
      if (!this.stream.drained) return
      if (!line.channel || this.#lines.get(name) !== line) continue
      this.#lines.delete(name)
      this.#lines.set(name, line)
      line.channel.drain()
    }
  }

  dropAll(): void {
    for (const line of this.#lines.values()) this.#drop(line)
  }

  #onOpen(id: number, { discoveryKey, capability: claim }: DatMessages['open']): void {
    const former = this.#remote.get(id)
    if (former && !former.discoveryKey.equals(discoveryKey)) this.#drop(former)
    const line = this.#find(discoveryKey) ?? this.#add(discoveryKey)
    if (this.size - this.#localCount > MAX_UNANSWERED) {
      throw coded(
        'INVALID_OPERATION',
        `The peer opened more than ${MAX_UNANSWERED} feeds that are not open here`
      )
    }
    if (line.remoteId !== null) this.#remote.delete(line.remoteId)
    this.#remote.set(id, line)
    line.remoteId = id
    line.remoteCapability = claim?.length === CAPABILITY_BYTES ? claim : null
    if (!line.channel) {
      this.options.ondiscoverykey?.(discoveryKey)
      this.stream.emit('discovery-key', discoveryKey)
    } else if (this.#entitled(line, line.key!)) this.#join(line, line.channel)
    else {
      throw coded(
        'INVALID_CAPABILITY',
        'The peer opened a feed whose key it does not know',
        discoveryKey
      )
    }
    this.options.onremoteopen?.(discoveryKey)
    this.stream.emit('remote-open', discoveryKey)
  }

  #entitled(line: Line, key: Buffer): boolean {
    // No frame is read during a handshake, so here no keys means that there is none.
    return this.keys === null || isRemoteCapability(this.keys, key, line.remoteCapability)
  }

  #join(line: Line, channel: Channel): void {
    this.stream.emit('duplex-channel', { key: line.key, discoveryKey: line.discoveryKey })
    channel.accept()
    try {
      for (const { type, body } of this.#takeEarly(line)) channel.receiveFrame(type, body)
    } catch (error) {
      channel.destroy(error as Error)
    }
  }

  #takeEarly(line: Line): Line['early'] {
    for (const { body } of line.early) this.#earlyBytes -= body.length + FRAME_OVERHEAD
    return line.early.splice(0)
  }

  /** For a close that this end's listener did not ask for. */
  #drop(line: Line): void {
    this.#remove(line)
    line.channel?.detach()
    this.options.onchannelclose?.(line.discoveryKey, line.key)
  }

  #remove(line: Line): void {
    this.#lines.delete(line.discoveryKey.toString('hex'))
    if (line.remoteId !== null) this.#remote.delete(line.remoteId)
    this.#takeEarly(line)
    if (!line.channel) return
    this.#localCount--
    this.#freeIds.push(line.channel.id)
    this.#send(line.channel.id, 'close', { discoveryKey: null })
  }

  #find(discoveryKey: Buffer): Line | undefined {
    return this.#lines.get(discoveryKey.toString('hex'))
  }

  #add(discoveryKey: Buffer): Line {
    const line = {
      discoveryKey,
      key: null,
      channel: null,
      remoteId: null,
      remoteCapability: null,
      early: []
    }
    this.#lines.set(discoveryKey.toString('hex'), line)
    return line
  }

  #send<N extends 'open' | 'close'>(id: number, name: N, message: DatMessages[N]): void {
    this.stream.sendFrame(id, DAT_TYPES[name], encodeMessage(name, message))
  }
}
