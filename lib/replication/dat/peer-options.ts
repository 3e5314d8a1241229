/** How a feed behaves towards one Dat peer. */

import type { DatMessages } from '../../log/dat-codec.js'

/** The options of `replicate()` that only a SLEEP feed has. */
export interface DatPeerOptions {
  /** False closes the channel once neither end has anything left to download. Default true. */
  live?: boolean
  /** Have the peer confirm each block that it stores. The stream emits `ack` with its `start`. */
  ack?: boolean
  /** False asks the peer for nothing. */
  download?: boolean
  /** False gives the peer nothing. */
  upload?: boolean
  /** @internal More may be wanted at any time, so the download is never over. */
  sparse?: boolean
  /** @internal The names of the extensions, as they are now. */
  extensionNames?: () => string[]
  /** @internal */
  observer?: DatObserver
}

/** For a caller that follows one peer more closely than the feed's events do. */
export interface DatObserver {
  onOpen?(): void
  /** Called once, also for a peer that never opened. */
  onClose?(): void
  /** Any have message, an acknowledgement included. */
  onHave?(have: DatMessages['have']): void
  /** The peer has said for the first time what it has, or has grown. */
  onUpdate?(): void
  /** `isSettled` has become true. */
  onSettled?(): void
  /** The peer may be asked for blocks again. */
  onResume?(): void
  onExtension?(name: string, message: Buffer): void
  onUpload?(index: number, block: Buffer): void
  onDownload?(index: number, block: Buffer): void
  /** Called with what has verified, before it is stored. A rejection ends the connection. */
  beforeStore?(index: number, block: Buffer | null): Promise<void>
}
