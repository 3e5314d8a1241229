/** `hypercore/messages`: Hypercore's `compact-encoding` codecs, for packages that carry its data. */

import { codec, flags, list, struct, uint, type Codec } from '../log/codec.js'
import * as steering from '../replication/messages.js'
import { data, nodes } from '../replication/proof.js'
import { manifestCodec } from '../log/manifest.js'
import { c } from '../log/packages.js'

const fixed64 = c.fixed64 as Codec<Buffer>
const { handshake, sync, request, cancel, noData, want, range, bitfield, extension } = steering

/** A feed's manifest. */
export const manifest = manifestCodec

const reorgHint = struct({ from: uint, to: uint, ancestors: uint })

/** A codec for each message. */
interface Wire {
  /** Opens a channel. */
  handshake: typeof handshake
  /** Tells the sender's state. */
  sync: typeof sync
  /** Asks for a block, a hash, a byte offset or a length. */
  request: typeof request
  /** Withdraws a request. */
  cancel: typeof cancel
  /** Answers a request, with a proof. */
  data: typeof data
  /** Refuses a request. */
  noData: typeof noData
  /** Asks which blocks of a range the receiver holds. */
  want: typeof want
  /** Withdraws a `want`. */
  unwant: typeof want
  /** Tells that a range of blocks is held, or no longer. */
  range: typeof range
  /** Tells which blocks are held, as bits. */
  bitfield: typeof bitfield
  /** Carries an extension's message. */
  extension: typeof extension
  /** Tells how many blocks two forks share. */
  reorgHint: typeof reorgHint
}

/** The messages of the replication protocol. */
export const wire: Wire = {
  handshake,
  sync,
  request,
  cancel,
  data,
  noData,
  want,
  unwant: want,
  range,
  bitfield,
  extension,
  reorgHint
}

/** The signatures of several signers, under a manifest of version 1 or later. */
export const multiSignature = struct({
  proofs: list(struct({ signer: uint, signature: fixed64, patch: uint })),
  patch: nodes
})

const patchV0 = struct({ start: uint, length: uint, nodes: list(uint) })
const shareV0 = codec<{
  signer: number
  signature: Buffer
  patch: ReturnType<typeof patchV0.decode> | null
}>(
  (m, put) => {
    put(uint, flags(m.patch))
    put(uint, m.signer)
    put(fixed64, m.signature)
    if (m.patch) put(patchV0, m.patch)
  },
  (state) => {
    const isPatched = (uint.decode(state) & 1) !== 0
    return {
      signer: uint.decode(state),
      signature: fixed64.decode(state),
      patch: isPatched ? patchV0.decode(state) : null
    }
  }
)

/** The signatures of several signers, under a manifest of version 0. */
export const multiSignaturev0 = struct({ proofs: list(shareV0), patch: nodes })

/** The named exports, as one object. */
const messages: Omit<typeof import('./messages.js'), 'default' | 'module.exports'> = {
  manifest,
  wire,
  multiSignature,
  multiSignaturev0
}
export { messages as default, messages as 'module.exports' }
