/** Replicates over plain TCP, in the way that stock Hypercore does. */

import { once } from 'node:events'
import { connect, type AddressInfo, type Server, type Socket } from 'node:net'
import { ignore } from '../log/errors.js'
import { DatStream } from '../replication/dat/stream.js'
import type { ReplicationStream } from '../replication/transport.js'
import { unlessStopped } from '../system/abort.js'
import { Failure, failedTo } from '../system/errors.js'
import { formatAddress, type Address } from './address.js'

/** The first wait before a lost connection is dialled again. */
export const FIRST_RETRY_MS = 250
const LAST_RETRY_MS = 30_000

export function nextRetry(milliseconds: number): number {
  return Math.min(2 * milliseconds, LAST_RETRY_MS)
}

/** Resolves to the address that `server` is bound to. */
export async function listen(server: Server, address: Address): Promise<Address> {
  await once(server.listen(address.port, address.host), 'listening').catch((error: unknown) => {
    throw failedTo(`listen on ${formatAddress(address)}`, error)
  })
  const { address: host, port } = server.address() as AddressInfo
  return { host, port }
}

export async function dial(
  address: Address,
  timeoutMs: number,
  stop: AbortSignal
): Promise<Socket> {
  const socket = connect(address).on('error', ignore)
  const giveUp = (): void => void socket.destroy(new Failure('ETIMEDOUT', 'no answer'))
  const timer = setTimeout(giveUp, timeoutMs)
  try {
    await unlessStopped(once(socket, 'connect'), stop)
    return socket
  } catch (error) {
    socket.destroy()
    throw stop.aborted ? stop.reason : failedTo(`connect to ${formatAddress(address)}`, error)
  } finally {
    clearTimeout(timer)
  }
}

/** The stream and the socket end together, and a failure of either shows only as that. */
export function replicateOver(socket: Socket, stream: ReplicationStream): ReplicationStream {
  stream.on('error', ignore).on('close', () => socket.destroy())
  stream.noiseStream?.on('error', ignore)
  socket.on('error', ignore).on('close', () => stream.destroy())
  if (socket.destroyed) stream.destroy()
  // Node's types do not know that a streamx stream can be piped to and from its own.
  const duplex = stream as unknown as NodeJS.ReadWriteStream
  socket.setNoDelay(true).pipe(duplex).pipe(socket)
  return stream
}

/** Whether the other end has shown that it speaks the feed's protocol. */
export function hasShakenHands(stream: ReplicationStream): boolean {
  return !!(stream instanceof DatStream ? stream.state : stream.noiseStream!).handshakeHash
}
