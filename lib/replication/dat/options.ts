/** How to set up a Dat stream. */

/** An X25519 key pair, of 32 bytes each. */
export interface NoiseKeyPair {
  /** What the other end sees as `remotePublicKey`. */
  publicKey: Buffer
  /** Never leaves this end. */
  secretKey: Buffer
}

/** The options of a `DatStream`. */
export interface DatStreamOptions {
  /** Keeps the stream open after its last channel has closed. */
  live?: boolean
  /** This end's identity, or a function that supplies it later. Default: a random one. */
  keyPair?:
    NoiseKeyPair | null | ((done: (error: Error | null, keyPair?: NoiseKeyPair) => void) => void)
  /** How long the other end may be silent, in milliseconds. Zero or false is for ever. Default: 20,000. */
  timeout?: number | false
  /** False sends everything after the handshake in the clear. Both ends must agree. */
  encrypted?: boolean
  /** False, together with `encrypted: false`, leaves out the handshake and the capabilities. */
  noise?: boolean
  /** Judges the other end's key. The handshake waits for `done`, and an error ends the stream. */
  onauthenticate?(remotePublicKey: Buffer, done: (error?: Error | null) => void): void
  /** Called when the handshake is done. */
  onhandshake?(): void
  /** Called when the other end opens a feed that is not open here. */
  ondiscoverykey?(discoveryKey: Buffer): unknown
  /** Called whenever the other end opens a feed. */
  onremoteopen?(discoveryKey: Buffer): void
  /** Called when the other end closes a channel, and for each one left when the stream ends. */
  onchannelclose?(discoveryKey: Buffer, key: Buffer | null): void
  /** Called with the names of the other end's stream extensions. */
  onextensions?(names: string[]): void
}
