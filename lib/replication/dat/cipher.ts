/** What a connection does with the two keys from its handshake: encrypt, and prove that it knows a feed. */

import { timingSafeEqual } from 'node:crypto'
import { parseKey } from '../../log/keys.js'
import { sodium } from '../../log/packages.js'

const CAPABILITY_LABEL = Buffer.from('hypercore capability')
export const CAPABILITY_BYTES = 32

/** The keys for sending and for receiving. The other end has them the other way round. */
export interface SessionKeys {
  tx: Buffer
  rx: Buffer
}

/** One direction's XSalsa20 key stream, which runs on across frames. */
export class Cipher {
  readonly #state = Buffer.alloc(sodium.crypto_stream_xor_STATEBYTES)

  constructor(nonce: Buffer, key: Buffer) {
    sodium.crypto_stream_xor_init(this.#state, nonce, key)
  }

  /** `out` may be `input`. */
  apply(out: Buffer, input: Uint8Array): Buffer {
    sodium.crypto_stream_xor_update(this.#state, out, input)
    return out
  }
}

export function capability({ tx, rx }: SessionKeys, key: Buffer): Buffer {
  const out = Buffer.alloc(CAPABILITY_BYTES)
  // libsodium's binding crashes the process on anything but bytes.
  sodium.crypto_generichash_batch(out, [CAPABILITY_LABEL, tx, parseKey(key)], rx)
  return out
}

export function isRemoteCapability(
  { tx, rx }: SessionKeys,
  key: Buffer,
  claim: Buffer | null
): boolean {
  return (
    claim?.length === CAPABILITY_BYTES &&
    timingSafeEqual(claim, capability({ tx: rx, rx: tx }, key))
  )
}
