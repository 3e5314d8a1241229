/** What we use of the streams that a caller makes with `hypercore-protocol`. */

import type { DatData } from '../../log/dat-codec.js'

/** What every version has. */
export interface ForeignStream {
  /** Whether the stream is gone. */
  destroyed: boolean
  /** Ends the stream at once. */
  destroy(error?: Error): void
  /** @internal */
  _read(...args: unknown[]): void
}

/** A stream of `hypercore-protocol` 7 or 8, which Hypercore 8 and 9 use. */
export interface Stream8 extends ForeignStream {
  /** Whether this end begins the handshake. */
  initiator: boolean
  /** The other end's key, once the handshake is done. */
  remotePublicKey: Buffer | null
  /** @internal */
  destroying?: boolean
  /** @internal */
  timeout: { ms: number } | null
  /** @internal */
  channelizer?: { noise?: boolean }
  /** @internal */
  open(key: Buffer, handlers: object): RawChannel8
  /** @internal */
  close(discoveryKey: Buffer): void
  /** @internal */
  opened(key: Buffer): boolean
  /** @internal */
  remoteOpened(key: Buffer): boolean
  /** @internal */
  remoteVerified(key: Buffer): boolean
}

/** A stream of `hypercore-protocol` 6, which Hypercore 6 and 7 use. */
export interface Stream6 extends ForeignStream {
  /** The other end's id, once its handshake is here. */
  remoteId: Buffer | null
  /** How many more feeds must close before the stream ends. */
  expectedFeeds: number
  /** @internal */
  remoteAck?: boolean
  /** @internal */
  extensions?: string[]
  /** @internal */
  feeds: { key: Buffer }[]
  /** @internal */
  _feeds?: Record<string, { _buffer: unknown[] | null } | undefined>
  /** @internal */
  _interval?: { _idleTimeout?: number } | null
  /** @internal */
  feed(key: Buffer, options: { peer: object }): RawChannel6 | null
  /** @internal */
  remoteSupports(name: string): boolean
  /** @internal */
  setMaxListeners(count: number): void
  /** @internal */
  on(event: 'handshake', listener: () => void): void
  /** @internal */
  removeListener(event: 'handshake', listener: () => void): void
}

/** Each sender returns false when the stream takes no more. */
type RawChannel<Name extends string, Extension> = Record<
  Name | 'have' | 'unhave' | 'want' | 'unwant' | 'request' | 'cancel',
  (message: object) => unknown
> & {
  data(message: DatData): unknown
  extension(extension: Extension, message: Buffer): unknown
  close(): void
}

export type RawChannel8 = RawChannel<'options' | 'status', number>
export type RawChannel6 = RawChannel<'info', string>
