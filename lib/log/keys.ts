/** Keys as users write them, and the values that derive from them. */

import { addon, type Identity } from './addon.js'
import { coded } from './errors.js'
import { load, sodium } from './packages.js'

const id = load<{ encode(key: Uint8Array): string; decode(id: string): Buffer }>(
  'hypercore-id-encoding'
)

/** An Ed25519 key pair in libsodium's form: 32 and 64 bytes. */
export interface KeyPair {
  /** The signer's public key. */
  publicKey: Buffer
  /** Absent where the feed can only be read. */
  secretKey?: Buffer | null
}

const LINK = /^(?:(?:hyper|dat|pear):\/\/)?([^/?#]*)(?:[/?#].*)?$/is
const HEX = /^[0-9a-f]{64}$/
const Z32 = /^[ybndrfg8ejkmcpqxot1uwisza345h769]{52}$/

/** Takes 32 bytes, hex in either case, z-base-32, or a `hyper://`, `dat://` or `pear://` link. */
export function parseKey(key: unknown): Buffer {
  if (key instanceof Uint8Array) {
    if (key.byteLength === 32) return ownCopy(key)
    throw coded('BAD_ARGUMENT', `A key is 32 bytes, not ${key.byteLength}`)
  }
  // Before the key, a Pear link may name a fork and a length. After it, a Dat link may name a version.
  const host = typeof key === 'string' ? (LINK.exec(key.trim())?.[1] ?? '') : ''
  const text = host.toLowerCase().replace(/^\d+\.\d+\.|\+\d+$/g, '')
  if (HEX.test(text) || Z32.test(text)) return ownCopy(id.decode(text))
  // The text is not repeated: it may be a secret with one wrong character.
  throw coded(
    'BAD_ARGUMENT',
    'A key is 64 hex digits, 52 z-base-32 characters, or a hyper://, dat:// or pear:// link to one'
  )
}

export function formatKey(key: Buffer): string {
  return id.encode(key)
}

export function discoveryKeyOf(key: Uint8Array): Buffer {
  return addon.discoveryKey(parseKey(key))
}

export function newKeyPair(): { publicKey: Buffer; secretKey: Buffer } {
  const [publicKey, secretKey] = [Buffer.alloc(32), Buffer.alloc(64)]
  sodium.crypto_sign_keypair(publicKey, secretKey)
  return { publicKey, secretKey }
}

export function keyPairOf({ publicKey, secretKey }: Identity): KeyPair | null {
  return publicKey && { publicKey, secretKey }
}

/** What one end of a connection sends to show that it knows `key`. */
export function capability(isInitiator: boolean, key: Buffer, handshakeHash: Buffer): Buffer {
  return addon.capability(isInitiator, key, handshakeHash)
}

/** The bytes that a signer of the feed with `key` signs. */
export function signable(key: Buffer, treeHash: Buffer, length: number, fork: number): Buffer {
  return addon.signable(key, treeHash, length, fork)
}

/** A copy that shares its memory with nothing, for bytes that are kept long. */
export function ownCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.byteLength)
  copy.set(bytes)
  return copy
}
