/** One Dat peer of one feed: it turns messages into what the scheduler knows, and requests into messages. */

import { createBitfield, forEachRun, type Runs } from '../../log/bitfield.js'
import { loadRuns, type DatMessages } from '../../log/dat-codec.js'
import type { FeedError } from '../../log/errors.js'
import type { Change } from '../../log/log.js'
import { MAX_WAITING_BYTES } from '../downloader.js'
import { EXTENSION, Partner, type Host } from '../partner.js'
import type { Reply } from '../proof.js'
import type { Ask } from '../remote.js'
import { MESSAGE_OVERHEAD } from '../request-queue.js'
import type { ReplicationStream } from '../transport.js'
import type { ChannelListener, DatChannel } from './link.js'
import { runListener } from './listeners.js'
import { openChannel, type AnyDatStream } from './open.js'
import type { DatObserver, DatPeerOptions } from './peer-options.js'
import { datReply, verifyOnly } from './replies.js'
import { DatRequests } from './requests.js'
import { DatUploader, type DatClient } from './uploader.js'

const NOTHING = createBitfield()

export class DatPeer extends Partner implements ChannelListener, DatClient {
  override readonly provesAlone = true
  /** Stock tells the answer to a want from other haves by this length. */
  override readonly wantBlocks = 1 << 20
  override remoteSupportsSeeks = true
  readonly protomux = null
  channel!: DatChannel
  /** Whether we give it what it asks for. */
  uploading: boolean
  readonly #observer: DatObserver
  readonly #uploader = new DatUploader(this)
  #requests!: DatRequests
  /** Whether we have told it, or are about to, that we may still ask for blocks. */
  #downloading: boolean
  #told = { uploading: true, downloading: true }
  #remoteWantsAcks = false
  /** How many of our wants it has yet to answer. */
  #wantsOut = 0
  #screened: Promise<void> = Promise.resolve()
  /** The memory that its replies take while they wait for `beforeStore`. */
  #unscreened = 0

  readonly handlers: ChannelListener['handlers'] = {
    options: ({ ack }) => (this.#remoteWantsAcks = ack),
    status: (status) => this.#onStatus(status),
    have: (have) => this.#onHave(have),
    unhave: ({ start, length }) => this.#onUnhave(start, start + (length || 1)),
    want: (want) => this.uploading && this.#uploader.onWant(want),
    // Stock goes on telling a peer of everything, and so do we.
    unwant: () => {},
    request: (request) => this.uploading && this.#uploader.onRequest(request),
    cancel: ({ index, hash, bytes }) => !hash && bytes === 0 && this.#uploader.cancel(index)
  }

  private constructor(
    host: Host,
    private readonly options: DatPeerOptions
  ) {
    super(host)
    this.#observer = options.observer ?? {}
    this.uploading = options.upload !== false
    this.paused = options.download === false
    this.#downloading = options.download ?? !(this.log.keyPair?.secretKey || this.log.readOnly)
  }

  /** Null if the stream is gone, or has a channel for this feed already. */
  static open(host: Host, stream: AnyDatStream, options: DatPeerOptions): DatPeer | null {
    const peer = new DatPeer(host, options)
    const channel = openChannel(stream, host.log.key!, peer)
    if (channel === null) return null
    peer.channel = channel
    peer.#requests = new DatRequests(host.log, channel)
    return peer
  }

  get stream(): ReplicationStream {
    return this.channel.stream as unknown as ReplicationStream
  }

  get remotePublicKey(): Buffer | null {
    return this.channel.remotePublicKey
  }

  get closed(): boolean {
    return this.channel.closed
  }

  get downloading(): boolean {
    return this.#downloading
  }

  /** Whether all is known that it is going to say unasked about what it has. */
  get isSettled(): boolean {
    return (
      this.closed || (this.admitted && (this.paused || (this.remoteSynced && this.#wantsOut === 0)))
    )
  }

  setDownloading(downloading: boolean): void {
    this.#downloading = downloading
    this.paused = !downloading
    this.announceStance()
    if (this.admitted) this.host.onPeerNews(this)
    if (downloading) this.#observer.onResume?.()
  }

  setUploading(uploading: boolean): void {
    this.uploading = uploading
    if (!uploading) this.#uploader.cancelAll()
    this.announceStance()
  }

  /** Tells it the names of our extensions, and whether we want acknowledgements. */
  announceOptions(): void {
    const extensions = (this.options.extensionNames?.() ?? []).toSorted()
    if (this.admitted) this.channel.send('options', { extensions, ack: !!this.options.ack })
  }

  announce({ added, removed }: Change): void {
    // It does not tell us of blocks that we had ourselves.
    if (removed.length > 0) this.resubscribe()
    if (!this.#uploader.isWanted) return
    forEachRun(removed, (start, end) => this.channel.send('unhave', { start, length: end - start }))
    forEachRun(added, (start, end) => {
      if (this.remoteBitfield.firstUnset(start) < end) this.#sendHave(start, end - start, false)
    })
  }

  announceStance(): void {
    if (!this.admitted) return
    this.#tell({ uploading: this.uploading, downloading: this.#downloading })
    // Stock leaves the closing to the other end, and a live one never does it. Its answer to one
    // more want shows that it has heard all that we had to say.
    if (this.#isOver) this.want(0)
  }

  send(asks: Ask[]): void {
    for (const ask of asks) if (!this.#requests.send(ask)) this.host.onRefusal(ask)
  }

  cancel(ask: Ask): void {
    this.#requests.cancel(ask)
  }

  want(start: number): void {
    this.#wantsOut++
    this.channel.send('want', { start, length: this.wantBlocks })
  }

  extension(name: string, message: Buffer): void {
    this.channel.sendExtension(name, message)
  }

  close(): void {
    this.channel.close()
  }

  onOpen(): void {
    this.admitted = true
    this.announceOptions()
    this.announceStance()
    this.host.onPeerOpen(this)
    this.#observer.onOpen?.()
  }

  onClose(): void {
    this.#requests.destroy()
    this.host.onPeerClose(this, false)
    this.#observer.onClose?.()
  }

  onDrain(): void {
    this.#uploader.resume()
  }

  onExtension(name: string, message: Buffer): void {
    this.audience.emit(EXTENSION, name, message, this)
    this.#observer.onExtension?.(name, message)
  }

  onData(bytes: Buffer): void {
    const { reply, index, block } = datReply(bytes)
    const ask = this.#requests.take(index, block !== null)
    reply.request = ask?.request.id ?? 0
    if (!this.#observer.beforeStore) return this.host.onReply(this, reply)
    if (ask === undefined && (!this.host.acceptsPush || this.#unscreened > MAX_WAITING_BYTES))
      return
    this.#unscreened += bytes.length + MESSAGE_OVERHEAD
    this.#screened = this.#screened
      .then(() => this.#screen(reply, index, block))
      .catch((error: Error) => this.channel.destroy(error))
      .finally(() => (this.#unscreened -= bytes.length + MESSAGE_OVERHEAD))
  }

  onUploaded(message: Buffer): void {
    const { index, block } = datReply(message)
    this.remoteLength = Math.max(this.remoteLength, index + 1)
    if (block === null) return
    this.audience.emitBlocks(
      'upload',
      { start: index, end: index + 1, sizeOf: () => block.length },
      this
    )
    this.#observer.onUpload?.(index, block)
  }

  override onStored({ bytes, start, end }: Reply, fresh: Runs): void {
    if (this.#remoteWantsAcks && end > start) this.#sendHave(start, 1, true)
    if (fresh.length > 0) this.#observer.onDownload?.(start, datReply(bytes).block!)
  }

  /** With no fork ids, there is no innocent reason for that. */
  onInvalid(error: FeedError): void {
    this.channel.destroy(error)
  }

  override onPolled(): void {
    if (this.isSettled) this.#observer.onSettled?.()
    if (this.options.live !== false || this.options.sparse || !this.#downloading || !this.#isSated)
      return
    this.setDownloading(false)
  }

  /** Whether the channel has served its purpose. */
  get #isOver(): boolean {
    return this.options.live === false && !this.#downloading && !this.remoteDownloading
  }

  /** Whether it has nothing that we want, and is not going to get any. */
  get #isSated(): boolean {
    const { wishes } = this.host
    if (!this.isSettled || !this.remoteUploading || this.asks.size > 0) return false
    if (wishes.tiers.some((tier) => tier.firstSharedRun(this.remoteBitfield, NOTHING, 0, Infinity)))
      return false
    return (
      !this.remoteDownloading || !wishes.isWanted(0, Math.max(this.log.length, this.remoteLength))
    )
  }

  async #screen(reply: Reply, index: number, block: Buffer | null): Promise<void> {
    await verifyOnly(this.log, reply)
    if (block === null || !this.log.has(index)) await this.#observer.beforeStore!(index, block)
    this.host.onReply(this, reply)
  }

  #tell(status: DatMessages['status']): void {
    const { uploading, downloading } = this.#told
    if (status.uploading === uploading && status.downloading === downloading) return
    this.channel.send('status', (this.#told = status))
  }

  /** Version 6 has no message that closes a channel, so its peers go by a last status. */
  #leave(): void {
    this.#tell({ uploading: false, downloading: false })
    this.close()
  }

  #sendHave(start: number, length: number, ack: boolean): void {
    this.channel.send('have', { start, length, bitfield: null, ack })
  }

  #onStatus({ uploading, downloading }: DatMessages['status']): void {
    this.remoteUploading = uploading
    this.remoteDownloading = downloading
    if (!uploading) {
      // It drops what it is asked meanwhile, so all of that is asked again.
      for (const ask of this.#requests.takeAll(0, Infinity)) this.host.onRefusal(ask)
      this.resubscribe()
      this.remoteSynced = true
      this.#wantsOut = this.refusals = 0
    }
    if (this.#isOver) this.#leave()
    else this.host.onPeerNews(this)
  }

  #onHave(have: DatMessages['have']): void {
    const { start, length, bitfield, ack } = have
    const { remoteBitfield, remoteLength, remoteSynced } = this
    this.#observer.onHave?.(have)
    if (ack && this.options.ack && bitfield === null)
      runListener(() => this.stream.emit('ack' as never, have as never))
    if (bitfield === null) remoteBitfield.insert(start, start + (length || 1))
    else loadRuns(remoteBitfield, start, start + length, bitfield)
    if (bitfield !== null) this.#wantsOut = Math.max(0, this.#wantsOut - 1)
    if (this.#wantsOut === 0) this.reportDue = 0
    this.remoteSynced ||= !ack
    this.remoteLength = remoteBitfield.runs(remoteLength, Infinity).at(-1) ?? remoteLength
    this.refusals = 0
    this.host.onPeerStart(this)
    this.onHoldings()
    if (this.remoteLength > remoteLength || this.remoteSynced !== remoteSynced)
      this.#observer.onUpdate?.()
    if (this.#isOver && this.#wantsOut === 0) this.#leave()
  }

  #onUnhave(start: number, end: number): void {
    for (const ask of this.#requests.takeAll(start, end)) this.host.onRefusal(ask)
    this.remoteBitfield.remove(start, end)
    this.onHoldings()
  }
}
