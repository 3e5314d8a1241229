/**
 * Loads the CommonJS packages that we depend on, and types those that ship without types.
 * Importing one would make Node parse it a second time, with a parser that takes 6 MiB to start.
 */

import { createRequire } from 'node:module'
import type compactEncoding from 'compact-encoding'
import type * as streamx from 'streamx'

export const load: <T>(name: string) => T = createRequire(import.meta.url)

export const c = load<typeof compactEncoding>('compact-encoding')

export const { Duplex, Readable, Writable } = load<typeof streamx>('streamx')
export type Duplex = streamx.Duplex
export type Readable = streamx.Readable
export type Writable = streamx.Writable

interface ValueCodec<T> {
  encode(value: T): Buffer
  decode(block: Buffer): T
}

export const codecs =
  load<<T>(encoding: string | ValueCodec<T> | undefined) => ValueCodec<T>>('codecs')

export const sodium = load<{
  crypto_generichash_batch(out: Uint8Array, parts: Uint8Array[], key?: Uint8Array): void
  crypto_sign_detached(out: Uint8Array, message: Uint8Array, secretKey: Uint8Array): void
  crypto_sign_keypair(publicKey: Uint8Array, secretKey: Uint8Array): void
  crypto_stream_xor(out: Uint8Array, input: Uint8Array, nonce: Uint8Array, key: Uint8Array): void
  crypto_stream_xor_STATEBYTES: number
  crypto_stream_xor_init(state: Uint8Array, nonce: Uint8Array, key: Uint8Array): void
  crypto_stream_xor_update(state: Uint8Array, out: Uint8Array, input: Uint8Array): void
}>('sodium-universal')
