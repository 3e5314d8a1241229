/** Joins a classic feed to a stream, and tells its listeners what the peer does. */

import type { EventEmitter } from 'node:events'
import { emitSafely } from '../feed/core.js'
import { coded } from '../log/errors.js'
import type { Guard } from '../replication/dat/guard.js'
import { runListener } from '../replication/dat/listeners.js'
import { isDatStream, type AnyDatStream } from '../replication/dat/open.js'
import type { NoiseKeyPair } from '../replication/dat/options.js'
import type { DatObserver } from '../replication/dat/peer-options.js'
import { DatStream } from '../replication/dat/stream.js'
import type { Context } from './context.js'
import type { ReplicateOptions } from './options.js'
import { ClassicPeer, createTransferStats } from './peer.js'
import { PEER_GREW } from './reads.js'

export function replicate<T>(
  context: Context<T>,
  initiator: unknown,
  options: ReplicateOptions,
  keyPair: () => NoiseKeyPair
): AnyDatStream {
  const given = isDatStream(initiator) ? initiator : options.stream
  if (given && !isDatStream(given)) {
    throw coded(
      'BAD_ARGUMENT',
      'The stream is not one of hypercore-protocol 6, 7 or 8, or of replicate()'
    )
  }
  const stream =
    given ??
    new DatStream(initiator as boolean, { ...options, keyPair: options.keyPair ?? keyPair() })
  const release = context.waits.guard.waitAndContinue()
  // A shared stream would end with its other feeds, if they were done before this one had joined.
  const { prefinalize } = stream as { prefinalize?: Pick<Guard, 'wait' | 'continue'> }
  prefinalize?.wait()
  void join(context, stream, options, release)
    .catch((error: Error) => {
      release()
      stream.destroy(error)
    })
    .finally(() => prefinalize?.continue())
  return stream
}

/** Runs the `onwrite` option for one block. */
export function askToWrite<T>(
  { options }: Context<T>,
  index: number,
  data: T | Buffer | null,
  peer: ClassicPeer | null
): Promise<void> {
  return new Promise((resolve, reject) => {
    options.onwrite!(index, data, peer, (error) => (error ? reject(error) : resolve()))
  })
}

export function noteDownload<T>(
  context: Context<T>,
  index: number,
  block: Buffer,
  peer: ClassicPeer | null
): void {
  const { face, log, totals } = context
  for (const stats of [totals, peer?.stats]) {
    if (!stats) continue
    stats.downloadedBlocks++
    stats.downloadedBytes += block.length
  }
  emitSafely(face, 'download', index, block, peer)
  if (face.writable || log.contiguousLength < log.length || completing.has(face)) return
  // The other blocks of this batch are held already, and have yet to be told of.
  completing.add(face)
  queueMicrotask(() => completing.delete(face) && emitSafely(face, 'sync'))
}

const completing = new WeakSet<object>()

const turns = new WeakMap<AnyDatStream, Promise<unknown>>()

/** Feeds join a stream in the order that they came: on version 6, the first one's key encrypts it. */
function inTurn(stream: AnyDatStream, ready: unknown): Promise<unknown> {
  const turn = Promise.all([turns.get(stream), ready])
  turns.set(stream, turn)
  return turn
}

async function join<T>(
  context: Context<T>,
  stream: AnyDatStream,
  options: ReplicateOptions,
  release: () => void
): Promise<void> {
  const { face, session, peers } = context
  await context.opening
  // A peer that is not live would otherwise miss the appends that were asked for before it came.
  await inTurn(stream, face.writable && context.log.queue.run(() => {}))
  void session.begin('replicate')
  if (context.log.isDraft)
    throw session.error('INVALID_OPERATION', 'A static feed must be finalized before it replicates')
  if (options.onfeedauthenticate && !(await authenticate(context, stream as DatStream, options)))
    return release()

  const peer = new ClassicPeer(
    face,
    !!options.live,
    !!context.options.sparse,
    context.totals && createTransferStats()
  )
  const partner = session.core!.replicator.attachDat(stream, {
    live: !!options.live,
    ack: !!options.ack,
    download: options.download ?? face.downloading,
    upload: options.upload ?? face.uploading,
    sparse: !!context.options.sparse,
    extensionNames: () => context.extensions.names,
    observer: observe(context, peer, release)
  })
  if (partner === null) return release()
  peer.partner = partner
  peers.push(peer)
  emitSafely(face, 'peer-add', peer)
  emitSafely(face, 'remote-add', peer)
  emitSafely(face, 'replicating', stream)
}

/** Whether the feed may be opened to the other end. */
async function authenticate<T>(
  { face, log }: Context<T>,
  stream: DatStream,
  options: ReplicateOptions
): Promise<boolean> {
  if (options.noise === false && options.encrypted === false) return true
  if (!stream.remotePublicKey && !stream.destroyed) {
    await new Promise((resolve) =>
      (stream as unknown as EventEmitter)
        .setMaxListeners(0)
        .once('handshake', resolve)
        .once('close', resolve)
    )
  }
  if (stream.destroyed || stream.opened(log.key!)) return false
  const refusal = await new Promise((resolve) =>
    options.onfeedauthenticate!(face, stream.remotePublicKey!, resolve)
  )
  if (refusal && !stream.destroyed && !stream.opened(log.key!)) stream.close(log.discoveryKey!)
  return !refusal
}

function observe<T>(context: Context<T>, peer: ClassicPeer, release: () => void): DatObserver {
  const { face, peers, waits, totals } = context
  const settle = (): void => {
    release()
    waits.review()
  }
  const wakeUpdates = (): void =>
    queueMicrotask(() => emitSafely(context.feed as EventEmitter, PEER_GREW))
  return {
    onOpen: () => emitSafely(face, 'peer-open', peer),
    onClose() {
      peers.splice(peers.indexOf(peer), 1)
      settle()
      emitSafely(face, 'peer-remove', peer)
      emitSafely(face, 'remote-remove', peer)
    },
    onHave(have) {
      emitSafely(face, 'peer-ack', peer, have)
      if (!have.ack) wakeUpdates()
    },
    onResume: wakeUpdates,
    onUpdate: () => emitSafely(face, 'remote-update', peer),
    onSettled: settle,
    onExtension(name, message) {
      runListener(() => context.extensions.receive(name, message, peer))
      emitSafely(face, 'extension', name, message, peer)
    },
    onUpload(index, block) {
      for (const stats of totals ? [totals, peer.stats!] : []) {
        stats.uploadedBlocks++
        stats.uploadedBytes += block.length
      }
      emitSafely(face, 'upload', index, block, peer)
    },
    onDownload: (index, block) => noteDownload(context, index, block, peer),
    beforeStore:
      context.options.onwrite && ((index, block) => askToWrite(context, index, block, peer))
  }
}
