/** The Noise XX handshake: three frames, each of which carries its sender's nonce for the cipher. */

import { randomBytes } from 'node:crypto'
import { decodeMessage, encodeMessage } from '../../log/dat-codec.js'
import { coded, messageOf } from '../../log/errors.js'
import { ownCopy } from '../../log/keys.js'
import { load } from '../../log/packages.js'
import type { SessionKeys } from './cipher.js'
import { FrameReader, varint } from './frames.js'
import type { DatStreamOptions, NoiseKeyPair } from './options.js'

interface Noise {
  complete: boolean
  /** The other end's static key, from the message that carries it on. */
  rs: Buffer | null
  /** These three are set once the handshake is complete. */
  tx: Buffer
  rx: Buffer
  hash: Buffer
  initialise(prologue: Uint8Array): void
  send(payload: Uint8Array): Buffer
  recv(message: Uint8Array): Buffer
}

const Noise =
  load<new (pattern: 'XX', initiator: boolean, keyPair: object) => Noise>('noise-handshake')
const curve = load<{
  generateKeyPair(): { publicKey: Buffer; secretKey: Buffer }
  generateSeedKeyPair(seed: Uint8Array): { publicKey: Buffer; secretKey: Buffer }
}>('noise-handshake/dh.js')

/** Noise's own limit. */
const MAX_MESSAGE_BYTES = 65535
const NONCE_BYTES = 24
const KEY_BYTES = 32

export interface Session extends SessionKeys {
  nonce: Buffer
  remoteNonce: Buffer
  remotePublicKey: Buffer
  hash: Buffer
  /** What came after the handshake in its last chunk. */
  rest: Buffer
}

export function noiseKeyPair(seed?: Uint8Array): NoiseKeyPair {
  if (seed && seed.byteLength !== KEY_BYTES) {
    throw coded('BAD_ARGUMENT', `A seed is ${KEY_BYTES} bytes, not ${seed.byteLength}`)
  }
  return seed ? curve.generateSeedKeyPair(seed) : curve.generateKeyPair()
}

export class Handshake {
  readonly #noise: Noise
  readonly #frames = new FrameReader(MAX_MESSAGE_BYTES)
  readonly #nonce = randomBytes(NONCE_BYTES)

  constructor(
    initiator: boolean,
    keyPair: NoiseKeyPair,
    private readonly options: DatStreamOptions,
    private readonly write: (bytes: Buffer) => void
  ) {
    if (keyPair.publicKey?.length !== KEY_BYTES || keyPair.secretKey?.length !== KEY_BYTES) {
      throw coded('BAD_ARGUMENT', 'A Dat stream takes an X25519 key pair, of 32 bytes each')
    }
    this.#noise = new Noise('XX', initiator, keyPair)
    this.#noise.initialise(Buffer.alloc(0))
    if (initiator) this.#send()
  }

  /** Takes one chunk at a time. Resolves to null while more are needed. */
  async receive(chunk: Buffer): Promise<Session | null> {
    const noise = this.#noise
    this.#frames.add(chunk)
    for (let frame; (frame = this.#frames.next());) {
      // Noise keeps views of a message, and wipes them when it is done.
      const payload = this.#step(() => noise.recv(ownCopy(frame)))
      if (!noise.rs) {
        this.#send()
        continue
      }
      // In XX, the message with the other end's key is the last that it sends.
      const remotePublicKey = ownCopy(noise.rs)
      const remoteNonce = decodeMessage('payload', payload).nonce
      await this.#authenticate(remotePublicKey)
      if (!noise.complete) this.#send()
      const { tx, rx, hash } = noise
      const rest = this.#frames.takeRest()
      return { tx, rx, hash, nonce: this.#nonce, remoteNonce, remotePublicKey, rest }
    }
    return null
  }

  #authenticate(key: Buffer): Promise<void> {
    return new Promise((resolve, reject) => {
      if (!this.options.onauthenticate) return resolve()
      this.options.onauthenticate(key, (error) => (error ? reject(error) : resolve()))
    })
  }

  #send(): void {
    const payload = encodeMessage('payload', { nonce: this.#nonce })
    const message = this.#step(() => this.#noise.send(payload))
    this.write(Buffer.concat([Buffer.from(varint(message.length)), message]))
  }

  #step(step: () => Buffer): Buffer {
    try {
      return step()
    } catch (error) {
      throw coded(
        'DECODING_ERROR',
        `The Noise handshake failed (${messageOf(error)}). ` +
          'The peer must speak the protocol of Hypercore 8 or 9, and only one end may be the initiator'
      )
    }
  }
}
