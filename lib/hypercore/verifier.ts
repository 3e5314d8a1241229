/** What `core.core.verifier` gives: it makes the signatures that a feed's manifest calls for. */

import { coded } from '../log/errors.js'
import { signable, type KeyPair } from '../log/keys.js'
import type { Manifest } from '../log/manifest.js'
import { sodium } from '../log/packages.js'
import { assemble, assemblev0, type PartialSignature } from './multisig.js'
import type { TreeBatch } from './state.js'

const NO_CONTEXT = Buffer.alloc(0)

export class Verifier {
  constructor(
    private readonly key: Buffer,
    private readonly manifest: Manifest,
    private readonly compat: boolean
  ) {}

  assemble(partials: PartialSignature[]): Buffer {
    return this.manifest.version === 0 ? assemblev0(partials) : assemble(partials)
  }

  /** The signature of one signer alone. */
  sign(batch: TreeBatch, { publicKey, secretKey }: KeyPair): Buffer {
    const { version, signers, allowPatch } = this.manifest
    const signer = signers.findIndex((known) => known.publicKey.equals(publicKey))
    if (signer === -1 || !secretKey)
      throw coded('BAD_ARGUMENT', 'The key pair is not that of a declared signer')
    const context = this.compat ? NO_CONTEXT : version === 0 ? signers[signer].namespace : this.key
    const signature = Buffer.alloc(64)
    sodium.crypto_sign_detached(
      signature,
      signable(context, batch.hash(), batch.length, batch.fork),
      secretKey
    )
    const isBare = this.compat || (version === 0 && signers.length === 1 && !allowPatch)
    return isBare ? signature : this.assemble([{ signer, signature, patch: 0, nodes: null }])
  }
}
