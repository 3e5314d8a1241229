/** The encrypted, multiplexed connection that feeds share with each other and with other protocols. */

import type { Duplex } from 'streamx'
import type { Codec } from '../log/codec.js'
import { coded } from '../log/errors.js'
import type { KeyPair } from '../log/keys.js'
import { load } from '../log/packages.js'
import { Sentry } from './sentry.js'

const Secret = load<new (isInitiator: boolean, raw: null, options: object) => SecretStream>(
  '@hyperswarm/secret-stream'
)
const Protomux = load<{ from(stream: object): Muxer }>('protomux')

export const PROTOCOL = 'hypercore/alpha'
const KEEP_ALIVE_MS = 5000

/** One end of a replication stream. Pipe it to the other end, and that back to it. */
export interface ReplicationStream extends Duplex {
  /** The decrypted side. A Dat stream has none. */
  noiseStream?: SecretStream
}

/** A `@hyperswarm/secret-stream`, such as a Hyperswarm connection. */
export interface SecretStream extends ReplicationStream {
  /** Itself. */
  noiseStream: SecretStream
  /** Whether this end began the handshake. */
  isInitiator: boolean
  /** The other end's key, once the handshake is done. */
  remotePublicKey: Buffer | null
  /** Names this one connection, once the handshake is done. */
  handshakeHash: Buffer | null
  /** Resolves to whether the handshake succeeded. */
  opened: Promise<boolean>
  /** The encrypted side. */
  rawStream: ReplicationStream
  /** The stream's multiplexer. */
  userData: Muxer | null
  /** How often an idle connection sends something, in milliseconds. */
  keepAlive: number
  /** Sets `keepAlive`. */
  setKeepAlive(milliseconds: number): void
}

export interface Channel {
  messages: { send(message: unknown): boolean }[]
  open(handshake: unknown): void
  close(): void
  fullyClosed(): Promise<void>
}

interface ChannelName {
  protocol: string
  id?: Buffer
}

export interface ChannelOptions<Handshake> extends ChannelName {
  aliases: string[]
  handshake: Codec<Handshake>
  messages: { encoding: Codec<never>; onmessage(message: never): void }[]
  onopen(handshake: Handshake): void
  onclose(isRemote: boolean): void
  ondrain(): void
}

/** A `protomux` instance. */
export interface Muxer {
  /** Marks the class. */
  isProtomux: true
  /** The stream that it divides. */
  stream: SecretStream
  /** @internal */
  drained: boolean
  /** @internal */
  cork(): void
  /** @internal */
  uncork(): void
  /** @internal */
  pair(name: ChannelName, notify: (id: Buffer | null) => unknown): void
  /** @internal */
  unpair(name: ChannelName): void
  /** @internal */
  getLastChannel(name: ChannelName): Channel | null
  /** @internal */
  createChannel<Handshake>(options: ChannelOptions<Handshake>): Channel | null
  /** @internal */
  destroy(error: unknown): void
}

/** How to set up a replication stream. */
export interface StreamOptions {
  /** The key pair that this end shows in the handshake. Default: a random one. */
  keyPair?: KeyPair
  /** False stops the traffic that keeps an idle connection open. */
  keepAlive?: boolean
  /** Called when the peer asks for a feed that is not attached. The request waits for its promise. */
  ondiscoverykey?: (discoveryKey: Buffer) => unknown
  /** A stream to use instead of a new one. */
  stream?: ReplicationStream
}

/** True or false starts a new stream, as its initiator or not. Anything else is joined. */
export type Connection = boolean | ReplicationStream | Muxer

export function isMuxer(value: unknown): value is Muxer {
  return (value as Muxer | null)?.isProtomux === true
}

/**
 * Whenever a secret stream can take more input, it resumes the output of the raw stream that it
 * made for itself. A peer that talks and never reads could so fill the pipe's destination for ever.
 */
function createRawStream(isInitiator: boolean, options: StreamOptions): ReplicationStream {
  const secret = new Secret(isInitiator, null, options)
  return secret.rawStream.once('piping', () => (secret._read = (done) => done(null)))
}

/** The stream that `connection` means, with a multiplexer at `noiseStream.userData`. */
export function createProtocolStream(
  connection: Connection,
  options: StreamOptions = {}
): Required<ReplicationStream> {
  const given = isMuxer(connection)
    ? connection.stream
    : typeof connection === 'object'
      ? connection
      : options.stream
  if (!given && typeof connection !== 'boolean') {
    throw coded(
      'BAD_ARGUMENT',
      'Pass true for the end that connects, false for the other, or a stream'
    )
  }
  const stream = given ?? createRawStream(connection as boolean, options)
  const noise = stream.noiseStream
  if (!noise) {
    throw coded(
      'BAD_ARGUMENT',
      'Invalid stream: pipe a plain socket to replicate(true) or replicate(false)'
    )
  }
  if (!noise.userData) {
    noise.userData = Protomux.from(noise)
    if (options.keepAlive !== false && noise.keepAlive === 0) noise.setKeepAlive(KEEP_ALIVE_MS)
  }
  const sentry = Sentry.of(noise.userData)
  const { ondiscoverykey } = options
  if (ondiscoverykey) {
    noise.userData.pair({ protocol: PROTOCOL }, (id) => {
      if (id?.byteLength !== 32) throw coded('BAD_ARGUMENT', 'Invalid discovery key')
      return sentry.lookUp(() => ondiscoverykey(id))
    })
  }
  return stream as Required<ReplicationStream>
}
