/** A peer, as Hypercore 9 shows it. */

import type { EventEmitter } from 'node:events'
import type { DatPeer } from '../replication/dat/peer.js'

/** Counts of what has been exchanged. */
export interface TransferStats {
  /** The blocks that were sent. */
  uploadedBlocks: number
  /** Their bytes. */
  uploadedBytes: number
  /** The blocks that were stored. */
  downloadedBlocks: number
  /** Their bytes. */
  downloadedBytes: number
}

export function createTransferStats(): TransferStats {
  return { uploadedBlocks: 0, uploadedBytes: 0, downloadedBlocks: 0, downloadedBytes: 0 }
}

/** A peer that a feed replicates with. */
export class ClassicPeer {
  /** @internal */
  partner!: DatPeer

  /** @internal */
  constructor(
    /** The feed that it is a peer of. */
    readonly feed: EventEmitter,
    /** Whether this end replicates with `live`. */
    readonly live: boolean,
    /** Whether the feed here is sparse. */
    readonly sparse: boolean,
    /** Null if the feed does not count. */
    readonly stats: TransferStats | null
  ) {}

  /** The feed's channel. Its `stream` is the connection. */
  get stream(): { stream: object } {
    return this.partner.channel
  }

  /** The key that it showed in the handshake. */
  get remotePublicKey(): Buffer | null {
    return this.partner.remotePublicKey
  }

  /** What it calls itself, on a stream of version 6. */
  get remoteId(): Buffer | undefined {
    return this.partner.channel.remoteId ?? undefined
  }

  /** The address of the socket that the connection is piped to. */
  get remoteAddress(): string | null {
    return (this.stream.stream as { remoteAddress?: string }).remoteAddress ?? null
  }

  /** `tcp`, `utp` or `unknown`, once the connection is piped. */
  get remoteType(): string | null {
    return (this.stream.stream as { remoteType?: string }).remoteType ?? null
  }

  /** Whether it has opened the feed too. */
  get remoteOpened(): boolean {
    return this.partner.admitted
  }

  /** One more than the last block that it is known to have. */
  get remoteLength(): number {
    return this.partner.remoteLength
  }

  /** The blocks that it is known to have. */
  get remoteBitfield(): { get(index: number): boolean } {
    return this.partner.remoteBitfield
  }

  /** Whether it gives blocks. */
  get remoteUploading(): boolean {
    return this.partner.remoteUploading
  }

  /** Whether it may ask for blocks. */
  get remoteDownloading(): boolean {
    return this.partner.remoteDownloading
  }

  /** Whether it is given blocks. */
  get uploading(): boolean {
    return this.partner.uploading
  }

  /** Whether it may be asked for blocks. */
  get downloading(): boolean {
    return this.partner.downloading
  }

  /** Sets `downloading`. */
  setDownloading(downloading: boolean): void {
    this.partner.setDownloading(downloading)
  }

  /** Sets `uploading`. */
  setUploading(uploading: boolean): void {
    this.partner.setUploading(uploading)
  }

  /** Sends it a message of the extension with this name. */
  extension(name: string, message: Buffer): void {
    this.partner.extension(name, message)
  }

  /** Ends the connection. */
  destroy(error?: Error): void {
    this.partner.channel.destroy(error as Error)
  }
}
