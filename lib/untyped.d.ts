// What we use of the dependencies that ship without types.

declare module 'hypercore-errors' {
  const HypercoreError: import('./log/errors.js').ErrorClass
  export default HypercoreError
}

declare module 'hypercore-id-encoding' {
  const id: { encode(key: Uint8Array): string; decode(id: string): Buffer }
  export default id
}

declare module 'sodium-universal' {
  const sodium: {
    crypto_generichash_batch(out: Uint8Array, parts: Uint8Array[], key?: Uint8Array): void
    crypto_stream_xor(out: Uint8Array, input: Uint8Array, nonce: Uint8Array, key: Uint8Array): void
    crypto_stream_xor_STATEBYTES: number
    crypto_stream_xor_init(state: Uint8Array, nonce: Uint8Array, key: Uint8Array): void
    crypto_stream_xor_update(state: Uint8Array, out: Uint8Array, input: Uint8Array): void
  }
  export default sodium
}

declare module 'noise-handshake' {
  export default class Noise {
    constructor(pattern: 'XX', initiator: boolean, keyPair: object)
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
}

declare module 'noise-handshake/dh.js' {
  const curve: {
    generateKeyPair(): { publicKey: Buffer; secretKey: Buffer }
    generateSeedKeyPair(seed: Uint8Array): { publicKey: Buffer; secretKey: Buffer }
  }
  export default curve
}

declare module '@hyperswarm/secret-stream' {
  const SecretStream: new (
    isInitiator: boolean,
    rawStream: null,
    options: object
  ) => import('./replication/transport.js').SecretStream
  export default SecretStream
}

declare module 'protomux' {
  const Protomux: {
    from(stream: object): import('./replication/transport.js').Muxer
  }
  export default Protomux
}

declare module 'codecs' {
  interface Codec<T> {
    encode(value: T): Buffer
    decode(block: Buffer): T
  }
  export default function codecs<T>(encoding: string | Codec<T> | undefined): Codec<T>
}
