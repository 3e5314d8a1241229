/** What the scheduler knows of one peer, and what it has asked of it. No wire and no clock. */

import type { Request } from '../log/addon.js'
import { createBitfield } from '../log/bitfield.js'
import type { SeekWish } from './wishes.js'

/** A request in flight. */
export interface Ask {
  remote: Remote
  request: Request
  /** What it is for. Of each purpose but `blocks`, one request is enough at a time. */
  purpose: 'blocks' | 'upgrade' | 'manifest' | 'fork' | SeekWish
  /** The blocks that it asks for. */
  start: number
  end: number
  /** How much of the peer's window it takes. */
  weight: number
  /** Someone is waiting for it. Stock serves such requests first. */
  priority: number
  /** Another peer was asked for the same blocks, and is slow. */
  isSwap: boolean
  sentAt: number
  /** Its reply has come, and is being verified. */
  answered: boolean
  /** The peers that were asked the same, because this one was slow. */
  rivals: Remote[]
}

/** The blocks that one `want` covers. Hypercore 10 answers for no other size. */
export const WANT_BLOCKS = 1 << 21

export class Remote {
  /** Whether each of its proofs brings a signature where ours does not reach, as Dat's do. */
  readonly provesAlone: boolean = false
  /** How many blocks it is asked to report on at a time. */
  readonly wantBlocks: number = WANT_BLOCKS
  remoteFork = 0
  remoteLength = 0
  /** Whether the peer has said what it has at all. */
  remoteSynced = false
  /** Whether the peer can prove the step from `lengthAcked` to its own length. */
  remoteCanUpgrade = false
  remoteUploading = true
  remoteDownloading = true
  remoteHasManifest = false
  remoteAllowPush = false
  remoteSupportsSeeks = false
  remoteSupportsSpans = false
  /** Our length, as the peer last heard it. */
  lengthAcked = 0
  /** The peer's latest length whose roots we know. Its proofs connect to our tree below that. */
  provable = 0
  /** It sent something that did not verify, and is asked for nothing until that is explained. */
  paused = false

  readonly remoteBitfield = createBitfield()
  /** The blocks in `asks`. */
  readonly asked = createBitfield()
  /** By id, oldest first. An id is never used twice, so a late reply cannot be taken for another's. */
  readonly asks = new Map<number, Ask>()
  nextId = 1
  /** The weight of `asks`, and how much there may be. The window opens as replies come. */
  load = 0
  window = 0
  /** The shortest time to a reply, in milliseconds. The others include waiting in line. */
  latency: number | null = null
  /** Where the search for blocks to download in any order goes on. */
  cursor: number | null = null

  /** The windows of blocks that the peer has been asked to report on. */
  readonly subscriptions = new Set<number>()
  /** Until when its answer to the last of those is waited for. */
  reportDue = 0
  /** How often it was asked to report again since it last delivered, after refusing a block. */
  resubscribes = 0
  /** How many other requests it has refused at its present length. */
  refusals = 0
  /** How many requests it has failed since it last delivered. Nothing that it says resets this. */
  misses = 0

  /** How many blocks the peer holds without a gap, from the first. */
  get remoteContiguousLength(): number {
    return this.remoteBitfield.firstUnset(0)
  }
}
