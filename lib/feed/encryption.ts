/** Block encryption: peers store and relay the blocks, and only holders of its key can read them. */

import { coded } from '../log/errors.js'
import type { Manifest } from '../log/manifest.js'
import { sodium } from '../log/packages.js'

/** What a provider is told of the feed. */
export interface EncryptionContext {
  /** The feed's key. */
  readonly key: Buffer | null
  /** The feed's manifest. */
  readonly manifest: Manifest | null
  /** Whether the feed's key is its signer's public key. */
  readonly compat: boolean
}

/** A cipher for blocks, as `hypercore-encryption` defines it. Both directions work in place. */
export interface EncryptionProvider {
  /** How many bytes at the start of each block are the provider's. */
  padding(context: EncryptionContext, index: number): number
  /** Fills in the padding of `block`, and encrypts the rest. */
  encrypt(index: number, block: Buffer, fork: number, context: EncryptionContext): unknown
  /** Decrypts what follows the padding of `block`. */
  decrypt(index: number, block: Buffer, context: EncryptionContext): unknown
}

/** A key for the default cipher, or a provider. */
export type EncryptionOption =
  | Buffer
  | {
      /** The secret. With null, blocks are not encrypted. */
      key?: Buffer | null
      /** Whether `key` is a derived block key. */
      block?: boolean
    }
  | EncryptionProvider

const PADDING = 8
/** Hypercore's sixth domain separator. */
const DOMAIN = hash([hash([Buffer.from('hypercore')]), Buffer.of(5)])
const nonce = Buffer.alloc(24)

/** Hypercore's cipher: XSalsa20, with the block's index and its blinded fork id as the nonce. */
export class DefaultEncryption implements EncryptionProvider {
  /** The bytes that each block gains. */
  static readonly PADDING = PADDING
  /** The key that it was made with. */
  readonly key: Buffer
  /** The key that blocks are encrypted with. */
  blockKey!: Buffer
  /** The key that the fork id is blinded with. */
  blindingKey!: Buffer
  /** Whether the keys are derived as for a feed whose key is its signer's. */
  compat!: boolean
  readonly #feedKey: Buffer
  readonly #isBlockKey: boolean

  /** `key` is the secret, or with `block` the block key itself. */
  constructor(key: Buffer, feedKey: Buffer, { block = false, compat = false } = {}) {
    if (!(key instanceof Uint8Array) || (block && key.byteLength !== 32)) {
      throw coded('BAD_ARGUMENT', 'An encryption key is a buffer, and a block key has 32 bytes')
    }
    this.key = key
    this.#feedKey = feedKey
    this.#isBlockKey = block
    this.#derive(compat)
  }

  /** The block key that `key` gives for the feed with `feedKey`. */
  static blockEncryptionKey(feedKey: Buffer, key: Buffer): Buffer {
    return hash([DOMAIN, feedKey, key])
  }

  /** The block key and the blinding key that `key` gives for the feed with `feedKey`. */
  static deriveKeys(
    key: Buffer,
    feedKey: Buffer,
    { block = false, compat = false } = {}
  ): { block: Buffer; blinding: Buffer } {
    const derive = (): Buffer =>
      compat ? hash([key], feedKey) : DefaultEncryption.blockEncryptionKey(feedKey, key)
    const blockKey = block ? key : derive()
    return { block: blockKey, blinding: hash([blockKey]) }
  }

  /** Fills in the padding of `block`, and encrypts the rest, with the given keys. */
  static encrypt(
    index: number,
    block: Buffer,
    fork: number,
    blockKey: Buffer,
    blindingKey: Buffer
  ): void {
    const padding = block.subarray(0, PADDING)
    padding.writeBigUInt64LE(BigInt(fork))
    nonce.fill(0).writeBigUInt64LE(BigInt(index))
    sodium.crypto_stream_xor(padding, padding, nonce, blindingKey)
    DefaultEncryption.decrypt(index, block, blockKey)
  }

  /** Decrypts what follows the padding of `block`, with the given key. */
  static decrypt(index: number, block: Buffer, blockKey: Buffer): void {
    const body = block.subarray(PADDING)
    nonce.writeBigUInt64LE(BigInt(index))
    nonce.set(block.subarray(0, PADDING), 8)
    sodium.crypto_stream_xor(body, body, nonce, blockKey)
  }

  /** Always 8. */
  padding(): number {
    return PADDING
  }

  /** Fills in the padding of `block`, and encrypts the rest. */
  encrypt(index: number, block: Buffer, fork: number, context: EncryptionContext): void {
    if (context.compat !== this.compat) this.#derive(context.compat)
    DefaultEncryption.encrypt(index, block, fork, this.blockKey, this.blindingKey)
  }

  /** Decrypts what follows the padding of `block`. */
  decrypt(index: number, block: Buffer, context: EncryptionContext): void {
    // A replica learns which kind of key its feed has only from its first peer.
    if (context.compat !== this.compat) this.#derive(context.compat)
    DefaultEncryption.decrypt(index, block, this.blockKey)
  }

  #derive(compat: boolean): void {
    this.compat = compat
    const keys = DefaultEncryption.deriveKeys(this.key, this.#feedKey, {
      block: this.#isBlockKey,
      compat
    })
    this.blockKey = keys.block
    this.blindingKey = keys.blinding
  }
}

export function isProvider(value: unknown): value is EncryptionProvider {
  const methods = ['padding', 'encrypt', 'decrypt'] as const
  return methods.every((name) => typeof (value as EncryptionProvider | null)?.[name] === 'function')
}

export function providerOf(
  option: EncryptionOption,
  { key: feedKey, compat }: EncryptionContext
): EncryptionProvider | null {
  if (isProvider(option)) return option
  // Anything else that is no object must fail here, and not leave the blocks in the clear.
  const { key, block } =
    typeof option === 'object' && !(option instanceof Uint8Array)
      ? option
      : { key: option, block: false }
  return key ? new DefaultEncryption(key, feedKey!, { block: !!block, compat }) : null
}

function hash(parts: Uint8Array[], key?: Uint8Array): Buffer {
  // libsodium's binding takes these on trust, and anything else would crash the process.
  if (![...parts, key ?? parts[0]].every((part) => part instanceof Uint8Array))
    throw coded('BAD_ARGUMENT', "An encryption key and a feed's key are buffers")
  const digest = Buffer.alloc(32)
  sodium.crypto_generichash_batch(digest, parts, key)
  return digest
}
