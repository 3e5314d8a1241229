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
  }
  export default sodium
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
