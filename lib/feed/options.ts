/** The options and results of `Feed`'s methods. */

import type { Atom } from '../log/atom.js'
import type { KeyPair } from '../log/keys.js'
import type { LogOptions } from '../log/options.js'
import type { Peer } from '../replication/partner.js'
import type { Proof } from '../replication/proof.js'
import type { ReplicationOptions } from '../replication/replicator.js'
import type { Encoding } from './encoding.js'
import type { EncryptionOption } from './encryption.js'
import type { Waiter } from './waiting.js'

/** The options of one handle on a feed. */
export interface SessionOptions<T = unknown> {
  /** How values become blocks. Default `binary`. A session does not inherit it. */
  valueEncoding?: Encoding<T> | null
  /** Turns all values of one `append` into blocks, in place of `valueEncoding`. */
  encodeBatch?: (values: T[]) => Uint8Array[]
  /** Encrypts the blocks. */
  encryption?: EncryptionOption | null
  /** The key pair that signs. */
  keyPair?: KeyPair | null
  /** False refuses appends and truncations through this handle. */
  writable?: boolean
  /** Whether reads wait for blocks from peers. Default true. */
  wait?: boolean
  /** How many milliseconds they wait. Default 0, for ever. */
  timeout?: number
  /** Called when a read starts to wait for peers. */
  onwait?: ((index: number, feed: unknown) => void) | null
  /** Show the feed as it is now, whatever is appended or truncated later. */
  snapshot?: boolean
  /** Do not keep the feed open: close when the last handle that is not weak does. */
  weak?: boolean
  /** Become ready only once every earlier exclusive handle has closed. */
  exclusive?: boolean
  /** Whether the handle keeps replication channels open. Default true, unless it is weak. */
  active?: boolean
  /** Values to put in the feed's user data. */
  userData?: Record<string, string | Uint8Array>
}

/** The options of a session that writes to a branch or an atom, and not straight to the feed. */
export interface BranchOptions {
  /** The stored branch to resume. A new one starts as what the parent handle shows. */
  name?: string
  /** Start the named branch anew, even if it is stored. */
  overwrite?: boolean
  /** Hold the handle's writes until this atom is flushed. */
  atom?: Atom | null
  /** Truncate the branch, or the atom's view, to this length. */
  checkout?: number
}

/** The options of a feed, and of its first handle. */
export interface FeedOptions<T = unknown>
  extends SessionOptions<T>, LogOptions, ReplicationOptions {
  /** The feed's key, in place of the second argument. */
  key?: Uint8Array | string | null
}

/** For whatever may wait. */
export interface AbortOptions {
  /** Rejects the call with the signal's reason. */
  signal?: AbortSignal
  /** @internal A list of the caller's, through which it can cancel. */
  activeRequests?: (Waiter | null)[]
}

/** For whatever may need a peer. */
export interface WaitOptions extends AbortOptions {
  /** False gives null instead of waiting for a peer. Default: the handle's. */
  wait?: boolean
  /** Milliseconds until `REQUEST_TIMEOUT`. 0, or over 24 days, is never. Default: the handle's. */
  timeout?: number
}

/** For `get` and `getBatch`. */
export interface GetOptions extends WaitOptions {
  /** Called if the read has to wait for a peer. */
  onwait?: (index: number, feed: unknown) => void
  /** In place of the handle's encoding. */
  valueEncoding?: Encoding
  /** False leaves an encrypted block encrypted, without its padding. */
  decrypt?: boolean
  /** Give the block exactly as it is stored. */
  raw?: boolean
  /** Ask peers even in push-only mode. */
  force?: boolean
}

/** For `update`. */
export interface UpdateOptions extends AbortOptions {
  /** Wait for the peers to say how long they are. Default: only during `findingPeers()`. */
  wait?: boolean
  /** Update although this handle is the writer. */
  force?: boolean
}

/** Who signs a new state. */
export interface SignOptions {
  /** In place of the handle's key pair. */
  keyPair?: KeyPair | null
  /** A signature made elsewhere, as with several signers. It is checked. */
  signature?: Uint8Array | null
}

/** For `append`. */
export interface AppendOptions extends SignOptions {
  /** Append nothing if the feed would grow longer than this. */
  maxLength?: number
  /** Try without a key pair. It works only for the blocks of the manifest's prologue. */
  writable?: boolean
  /** @internal Runs once the blocks are stored, and before anyone is told. */
  postappend?: ((blocks: Uint8Array[]) => unknown) | null
}

/** For `commit`. */
export interface CommitOptions extends SignOptions {
  /** How many of the branch's blocks the feed is to have. Default: all. */
  length?: number
}

/** For `truncate`. */
export interface TruncateOptions extends SignOptions {
  /** The new fork id. Default: one more than now. */
  fork?: number
}

/** What `info` gives. */
export interface FeedInfo {
  /** The feed's key. */
  key: Buffer
  /** The name under which peers look for it. */
  discoveryKey: Buffer
  /** The number of blocks. */
  length: number
  /** How many are held without a gap, from the first. */
  contiguousLength: number
  /** The bytes in all blocks, without padding. */
  byteLength: number
  /** The fork id. */
  fork: number
  /** The bytes that encryption adds to each block. */
  padding: number
  /** The bytes of storage that each file takes up, if that was asked for. */
  storage: { oplog: number; tree: number; blocks: number; bitfield: number } | null
}

/** The events of a feed, with their arguments. */
export interface FeedEvents {
  /** The handle has opened. */
  ready: []
  /** The handle has closed. */
  close: []
  /** The feed has grown, here or through a peer. */
  append: []
  /** The feed has kept only its first `ancestors` blocks, and is now on `fork`. */
  truncate: [ancestors: number, fork: number]
  /** A feed that was opened by its key has learnt its manifest. */
  manifest: []
  /** A peer has joined. */
  'peer-add': [peer: Peer]
  /** A peer has left. */
  'peer-remove': [peer: Peer]
  /** A block has been sent. */
  upload: [index: number, byteLength: number, peer: Peer]
  /** A block has been verified and stored. `request` is null if the peer pushed it. */
  download: [index: number, byteLength: number, peer: Peer, request: { elapsed: number } | null]
  /** `remoteContiguousLength` has grown. */
  'remote-contiguous-length': [length: number]
  /** A peer sent something that does not verify. Nothing of it was stored. */
  'verification-error': [error: Error, request: unknown, proof: Proof | null, peer: Peer]
  /** A peer asked for something that makes no sense. */
  'invalid-request': [error: Error, request: unknown, peer: Peer]
  /** The writer has signed two histories. Every handle closes, and the feed replicates no more. */
  conflict: [length: number, fork: number, proof: Proof]
  /** The storage failed while no call was waiting for it. Downloads rest, and then try again. */
  'storage-error': [error: Error]
}
