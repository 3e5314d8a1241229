/** What the parts of one classic feed share. */

import type { EventEmitter } from 'node:events'
import type { Session } from '../feed/session.js'
import type { Log } from '../log/log.js'
import type { Engine } from './engine.js'
import type { Extensions } from './extensions.js'
import type { ClassicOptions, ValueCodec } from './options.js'
import type { ClassicPeer, TransferStats } from './peer.js'
import type { Waits } from './waits.js'

export interface Context<T = unknown> {
  /** Where the events go. */
  readonly face: EventEmitter & {
    readonly writable: boolean
    downloading: boolean
    uploading: boolean
  }
  readonly options: ClassicOptions<T>
  readonly feed: Engine
  readonly session: Session
  readonly log: Log
  readonly codec: ValueCodec<T>
  readonly peers: ClassicPeer[]
  readonly waits: Waits
  readonly extensions: Extensions
  readonly totals: TransferStats | null
  /** Resolves once the feed is open and has said so. */
  readonly opening: Promise<void>
  /** A length that no peer is expected to pass, or -1. */
  expectedLength: number
}
