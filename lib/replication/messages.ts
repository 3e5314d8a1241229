/** The messages that steer replication. Those that carry proofs are made and checked by the engine. */

import type { Request } from '../log/addon.js'
import { codec, fixed32, flags, rest, struct, uint, type Codec, type State } from '../log/codec.js'
import { ownCopy } from '../log/keys.js'
import { c } from '../log/packages.js'

/** Follows Hypercore's handshake, where stock does not look, and is followed by a version. */
const MAKER = Buffer.from('ferrocore')

/** The first message on a channel. */
export interface Handshake {
  /** Whether the sender answers requests for byte offsets. */
  seeks: boolean
  /** Proves that the sender knows the feed's key. */
  capability: Buffer
  /** The version of our additions that the peer speaks. Stock speaks none. */
  ferrocore?: number
}

export const handshake = codec<Handshake>(
  (m, put) => {
    put(uint, flags(m.seeks))
    put(fixed32, m.capability)
    if (m.ferrocore) put(rest, MAKER)
    if (m.ferrocore) put(uint, m.ferrocore)
  },
  (state) => {
    const m = { seeks: (uint.decode(state) & 1) !== 0, capability: ownCopy(fixed32.decode(state)) }
    const end = state.start + MAKER.length
    if (end >= state.end || !MAKER.equals(state.buffer!.subarray(state.start, end))) return m
    state.start = end
    return { ...m, ferrocore: uint.decode(state) }
  }
)

/** The state of the sender. */
export interface Sync {
  /** Its fork id. */
  fork: number
  /** Its length. */
  length: number
  /** The receiver's length, as the sender last heard it. */
  remoteLength: number
  /** Whether the sender can prove the step from `remoteLength` to `length`. */
  canUpgrade: boolean
  /** Whether it answers requests. */
  uploading: boolean
  /** Whether it may make any. */
  downloading: boolean
  /** Whether it knows the feed's manifest. */
  hasManifest: boolean
  /** Whether it accepts blocks that it did not ask for. */
  allowPush: boolean
}

export const sync = codec<Sync>(
  (m, put) => {
    put(uint, flags(m.canUpgrade, m.uploading, m.downloading, m.hasManifest, m.allowPush))
    for (const number of [m.fork, m.length, m.remoteLength]) put(uint, number)
  },
  (state) => {
    const bits = uint.decode(state)
    return {
      fork: uint.decode(state),
      length: uint.decode(state),
      remoteLength: uint.decode(state),
      canUpgrade: (bits & 1) !== 0,
      uploading: (bits & 2) !== 0,
      downloading: (bits & 4) !== 0,
      hasManifest: (bits & 8) !== 0,
      allowPush: (bits & 16) !== 0
    }
  }
)

const path = struct({ index: uint, nodes: uint })
const seek = struct({ bytes: uint, padding: uint })
const upgrade = struct({ start: uint, length: uint })

/** A request for a block, a hash, a byte offset or a length. */
export type BlockRequest = Omit<Request, 'span'> & {
  /** Higher is more urgent. */
  priority?: number
}

export const request = codec<BlockRequest>(
  (m, put) => {
    put(uint, flags(m.block, m.hash, m.seek, m.upgrade, m.manifest, m.priority))
    put(uint, m.id)
    put(uint, m.fork)
    if (m.block) put(path, m.block)
    if (m.hash) put(path, m.hash)
    if (m.seek) put(seek, m.seek)
    if (m.upgrade) put(upgrade, m.upgrade)
    if (m.priority) put(uint, m.priority)
  },
  (state) => {
    const bits = uint.decode(state)
    return {
      id: uint.decode(state),
      fork: uint.decode(state),
      block: bits & 1 ? path.decode(state) : null,
      hash: bits & 2 ? path.decode(state) : null,
      seek: bits & 4 ? seek.decode(state) : null,
      upgrade: bits & 8 ? upgrade.decode(state) : null,
      manifest: (bits & 16) !== 0,
      priority: bits & 32 ? uint.decode(state) : 0
    }
  }
)

export const spanRequest = struct({ id: uint, fork: uint, span: path })

/** A request with nothing in it yet. */
export function emptyRequest(id: number, fork: number): Request {
  return {
    id,
    fork,
    block: null,
    hash: null,
    span: null,
    seek: null,
    upgrade: null,
    manifest: false
  }
}

export const cancel = struct({ request: uint })

export const NOT_AVAILABLE = 1
export const INVALID_REQUEST = 2

export const noData = codec<{ request: number; reason: number }>(
  (m, put) => {
    put(uint, m.request)
    put(uint, flags(m.reason))
    if (m.reason) put(uint, m.reason)
  },
  (state) => ({
    request: uint.decode(state),
    reason: laterFlags(state) & 1 ? uint.decode(state) : 0
  })
)

export const want = codec<{ start: number; length: number; any: boolean }>(
  (m, put) => {
    put(uint, m.start)
    put(uint, m.length)
    if (m.any) put(uint, 1)
  },
  (state) => ({
    start: uint.decode(state),
    length: uint.decode(state),
    any: (laterFlags(state) & 1) !== 0
  })
)

export const range = codec<{ drop: boolean; start: number; length: number }>(
  (m, put) => {
    put(uint, flags(m.drop, m.length === 1))
    put(uint, m.start)
    if (m.length !== 1) put(uint, m.length)
  },
  (state) => {
    const bits = uint.decode(state)
    return {
      drop: (bits & 1) !== 0,
      start: uint.decode(state),
      length: bits & 2 ? 1 : uint.decode(state)
    }
  }
)

export const bitfield = struct({ start: uint, bitfield: c.uint32array as Codec<Uint32Array> })

export const extension = struct({ name: c.string as Codec<string>, message: rest })

/** Flags that Hypercore 11 added at a message's end, and 10 does not send. */
function laterFlags(state: State): number {
  return state.start < state.end ? uint.decode(state) : 0
}
