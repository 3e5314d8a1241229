/** `hypercore/lib/multisig.js`: joins the signatures of several signers, who may have signed different lengths. */

import type { TreeNode } from '../log/addon.js'
import { decode, encode } from '../log/codec.js'
import { coded } from '../log/errors.js'
import { blocksUnder, cover } from '../log/flat-tree.js'
import { multiSignature, multiSignaturev0 } from './messages.js'
import type { State } from './state.js'

/** One signer's signature, with the nodes that grow the feed's tree into the one that it covers. */
export interface PartialSignature {
  /** The signer's position in the manifest. */
  signer: number
  /** The bare Ed25519 signature. */
  signature: Buffer
  /** How many more blocks the signer had. */
  patch: number
  /** The nodes over those blocks. */
  nodes: TreeNode[] | null
}

/** Turns a signature of `to` blocks of `core` into one that counts for `from`. Null if `core` is shorter. */
export async function partialSignature(
  core: object,
  signer: number,
  from: number,
  to?: number,
  signature?: Buffer
): Promise<PartialSignature | null> {
  const { state } = core as { state: State }
  if (from > state.length) return null
  const patch = Math.max((to ?? state.length) - from, 0)
  const given = signature ?? state.signature
  const nodes =
    patch === 0 ? null : await state.core.log.reader.nodes(cover(from, from + patch), state.layer)
  if (given === null || nodes?.includes(null)) {
    throw coded('INVALID_OPERATION', `The signed tree of length ${from + patch} is not stored here`)
  }
  const bare = given.byteLength === 64 ? given : inflate(given).proofs[0].signature
  return { signer, signature: bare, patch, nodes: nodes as TreeNode[] | null }
}

/** The signature that `partials` make up, under a manifest of version 1 or later. */
export function assemble(partials: PartialSignature[]): Buffer {
  return encode(multiSignature, { proofs: partials, patch: distinctNodes(partials) })
}

/** The signature that `partials` make up, under a manifest of version 0. */
export function assemblev0(partials: PartialSignature[]): Buffer {
  const all = distinctNodes(partials)
  const position = (node: TreeNode): number => all.findIndex(({ index }) => index === node.index)
  const proofs = partials.map(({ signer, signature, patch, nodes }) => ({
    signer,
    signature,
    patch:
      patch > 0
        ? { start: endOf(nodes!.at(-1)!), length: patch, nodes: nodes!.map(position) }
        : null
  }))
  return encode(multiSignaturev0, { proofs, patch: all })
}

/** The parts of a signature under a manifest of version 1 or later. */
export function inflate(signature: Buffer): ReturnType<typeof multiSignature.decode> {
  return decode(multiSignature, signature)
}

/** The parts of a signature under a manifest of version 0. */
export function inflatev0(signature: Buffer): ReturnType<typeof multiSignaturev0.decode> {
  return decode(multiSignaturev0, signature)
}

/** The greatest length that `quorum` of the signers have reached. */
export function signableLength(lengths: number[], quorum: number): number {
  return lengths.toSorted((a, b) => b - a)[Math.max(quorum, 1) - 1] ?? 0
}

function distinctNodes(partials: PartialSignature[]): TreeNode[] {
  const nodes = partials.flatMap((partial) => partial.nodes ?? [])
  return [...new Map(nodes.map((node) => [node.index, node])).values()]
}

function endOf(node: TreeNode): number {
  return blocksUnder(node.index)[1]
}
