/** Proofs as objects, for applications, and a glance at encoded ones, for routing them. */

import type { TreeNode } from '../log/addon.js'
import { bytes, codec, fixed32, flags, list, optionalBytes, struct, uint } from '../log/codec.js'
import { blocksUnder } from '../log/flat-tree.js'
import type { Delivery } from '../log/log.js'
import { manifestCodec, type Manifest } from '../log/manifest.js'

export type { TreeNode }

/** Hypercore's proof. The parts that were not asked for are null. */
export interface Proof {
  /** The fork that the nodes belong to. */
  fork: number
  /** A block, with the siblings on its way up the tree. */
  block: { index: number; value: Buffer; nodes: TreeNode[] } | null
  /** A node, then the siblings on its way up. */
  hash: { index: number; nodes: TreeNode[] } | null
  /** The way down to a byte. */
  seek: { bytes: number; nodes: TreeNode[] } | null
  /** The step from one length to a signed one. */
  upgrade: {
    start: number
    length: number
    nodes: TreeNode[]
    additionalNodes: TreeNode[]
    signature: Buffer | null
  } | null
  /** The feed's manifest, for a verifier that lacks it. */
  manifest?: Manifest | null
}

export const nodes = list(struct<TreeNode>({ index: uint, size: uint, hash: fixed32 }))
const block = struct({ index: uint, value: bytes, nodes })
const hash = struct({ index: uint, nodes })
const seek = struct({ bytes: uint, nodes })
const upgrade = struct({
  start: uint,
  length: uint,
  nodes,
  additionalNodes: nodes,
  signature: optionalBytes
})

export const data = codec<Proof & { request: number }>(
  (m, put) => {
    put(uint, flags(m.block, m.hash, m.seek, m.upgrade, m.manifest))
    put(uint, m.request)
    put(uint, m.fork)
    if (m.block) put(block, m.block)
    if (m.hash) put(hash, m.hash)
    if (m.seek) put(seek, m.seek)
    if (m.upgrade) put(upgrade, m.upgrade)
    if (m.manifest) put(manifestCodec, m.manifest)
  },
  (state) => {
    const bits = uint.decode(state)
    return {
      request: uint.decode(state),
      fork: uint.decode(state),
      block: bits & 1 ? block.decode(state) : null,
      hash: bits & 2 ? hash.decode(state) : null,
      seek: bits & 4 ? seek.decode(state) : null,
      upgrade: bits & 8 ? upgrade.decode(state) : null,
      manifest: bits & 16 ? manifestCodec.decode(state) : null
    }
  }
)

/** What an encoded reply says of itself. None of it is verified. */
export interface Reply extends Delivery {
  request: number
  fork: number
  hasUpgrade: boolean
  /** The size of one of its blocks. */
  sizeOf(index: number): number
}

export function peekReply(message: Buffer, isSpan: boolean): Reply {
  const state = { start: 0, end: message.length, buffer: message }
  const bits = isSpan ? 0 : uint.decode(state)
  const request = uint.decode(state)
  const fork = uint.decode(state)
  let start = 0
  let end = 0
  let size = 0
  if (isSpan) {
    ;[start, end] = blocksUnder(uint.decode(state))
  } else if (bits & 1) {
    start = uint.decode(state)
    end = start + 1
    size = uint.decode(state)
  }
  const sizeOf = (index: number): number =>
    isSpan ? message.readUInt32LE(state.start + 4 * (index - start)) : size
  const framing = isSpan ? 'span' : 'data'
  return {
    bytes: message,
    framing,
    request,
    fork,
    start,
    end,
    hasUpgrade: (bits & 8) !== 0,
    sizeOf
  }
}
