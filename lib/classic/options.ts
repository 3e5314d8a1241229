/** The options of Hypercore 9's API. */

import type { Durability } from '../log/options.js'
import type { DatStreamOptions, NoiseKeyPair } from '../replication/dat/options.js'
import type { Callback } from './callbacks.js'
import type { ClassicPeer } from './peer.js'

/** A pair of functions, as the `codecs` package has them. */
export interface ValueCodec<T> {
  /** The block of a value. */
  encode(value: T): Buffer
  /** The value of a block. */
  decode(block: Buffer): T
}

/** A codec, or a name such as `utf-8` or `json`. JSON values end in a newline. */
export type ValueEncoding<T> = string | ValueCodec<T>

/** The options of a feed. */
export interface ClassicOptions<T = Buffer> {
  /** The feed's key, in place of the second argument. */
  key?: Buffer | string | null
  /** The secret key, for a feed whose folder does not have it. */
  secretKey?: Buffer | string | null
  /** False leaves the secret key out of the folder. */
  storeSecretKey?: boolean
  /** How values become blocks. Default `binary`. */
  valueEncoding?: ValueEncoding<T>
  /** False makes a static feed, which gets its key from `finalize`. */
  live?: boolean
  /** Download only what is asked for. */
  sparse?: boolean
  /** Follow the length of a sparse feed without waiting for `update`. */
  eagerUpdate?: boolean
  /** False fails where the storage holds no feed and no key is given. */
  createIfMissing?: boolean
  /** Delete the stored feed, and start a new one. */
  overwrite?: boolean
  /** Delete the stored feed if it is not the one with the given key. */
  force?: boolean
  /** Fail unless the feed can be appended to. */
  writable?: boolean
  /** The default for the option of that name of `get`, `seek` and `update`. */
  ifAvailable?: boolean
  /** Whether to ask peers for blocks. Default: unless the feed is writable. */
  downloading?: boolean
  /** Whether to give peers blocks. Default true. */
  uploading?: boolean
  /** Accept blocks that peers send unasked. */
  allowPush?: boolean
  /** The requests that are in flight to a new peer. Their number grows as it answers. Default 16. */
  maxRequests?: number
  /** False counts no uploads and downloads. */
  stats?: boolean
  /** This end's identity on the streams that the feed makes. */
  noiseKeyPair?: NoiseKeyPair
  /** Called before a block is stored, which waits for `done`. An error refuses the block. */
  onwrite?(
    index: number,
    data: T | Buffer | null,
    peer: ClassicPeer | null,
    done: (error?: Error | null) => void
  ): void
  /** Delays the verdict of `ifAvailable` until each calls back. */
  timeouts?: { get(done: () => void): void; update(done: () => void): void }
  /** When writes reach the disk. Hypercore 9 has no such option. Default `grouped`. */
  durability?: Durability
}

/** For whatever may need a peer. */
export interface WaitOptions {
  /** False fails instead of waiting for a peer. */
  wait?: boolean
  /** Fail as soon as it is known that no peer at hand can help. */
  ifAvailable?: boolean
}

/** For `get`, `getBatch` and `head`. */
export interface GetOptions<T> extends WaitOptions {
  /** Milliseconds until `ETIMEDOUT`. */
  timeout?: number
  /** In place of the feed's encoding. */
  valueEncoding?: ValueEncoding<T>
  /** Called if the read has to wait for a peer. */
  onwait?: ((index: number) => void) | null
  /** What `cancel` knows the call by. Default: a new symbol, which `get` returns. */
  cancel?: symbol
}

/** For `seek`. */
export interface SeekOptions extends WaitOptions {
  /** With `end`, the blocks by which `cancel` finds the call. */
  start?: number
  /** The block after those. */
  end?: number
}

/** For `update`. */
export interface UpdateOptions {
  /** The length to wait for. Default: one more than now. */
  minLength?: number
  /** Fail as soon as it is known that no peer at hand is that long. */
  ifAvailable?: boolean
  /** False downloads the newest block too. */
  hash?: boolean
  /** Ask peers although the feed is writable. */
  force?: boolean
}

/** Which blocks to download. */
export interface Range {
  /** The first block. Default 0. */
  start?: number
  /** The block after the last. Default: there is none, and the download is never done. */
  end?: number
  /** Single blocks, in place of a range. */
  blocks?: number[] | null
  /** Fetch them in order. */
  linear?: boolean
  /** Fetch only their hashes. */
  hash?: boolean
}

/** For `createReadStream`. */
export interface ReadStreamOptions<T> extends GetOptions<T> {
  /** The first block. Default 0. */
  start?: number
  /** The block after the last. Default: the feed's length. */
  end?: number
  /** Without an `end`, keep waiting for new blocks. */
  live?: boolean
  /** Start at the feed's length. */
  tail?: boolean
  /** False follows the feed's length while reading, instead of fixing it at the start. */
  snapshot?: boolean
}

/** For `replicate`. */
export interface ReplicateOptions extends DatStreamOptions {
  /** In place of the first argument. */
  initiator?: boolean
  /** A stream of ours, or of `hypercore-protocol` 6, 7 or 8, to use instead of a new one. */
  stream?: object
  /** Have the peer confirm each block that it stores. The stream emits `ack`. */
  ack?: boolean
  /** In place of the feed's `downloading`. */
  download?: boolean
  /** In place of the feed's `uploading`. */
  upload?: boolean
  /** Judges the peer's key before the feed is opened to it. An error refuses the feed. */
  onfeedauthenticate?(feed: unknown, remotePublicKey: Buffer, done: Callback): void
}
