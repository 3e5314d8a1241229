/** Joins a feed to a connection, on the wire that its format calls for. */

import { checkReplicable } from '../log/archive.js'
import { isDatStream, type AnyDatStream } from '../replication/dat/open.js'
import type { DatPeerOptions } from '../replication/dat/peer-options.js'
import type { DatStreamOptions } from '../replication/dat/options.js'
import { DatStream } from '../replication/dat/stream.js'
import { createProtocolStream, isMuxer, type Connection } from '../replication/transport.js'
import type { Muxer, ReplicationStream, StreamOptions } from '../replication/transport.js'
import type { Session } from './session.js'

/** How to replicate. A SLEEP feed takes the options of the Dat protocol, and any other the rest. */
export type ReplicateOptions = StreamOptions &
  DatPeerOptions &
  Omit<DatStreamOptions, keyof StreamOptions>

export function replicate(
  session: Session,
  connection: Connection,
  options: ReplicateOptions = {}
): ReplicationStream | Muxer {
  const given = typeof connection === 'object' ? connection : options.stream
  if (given ? isDatStream(given) : session.core?.speaksDat) {
    const stream =
      given ??
      new DatStream(connection as boolean, {
        ...(options as DatStreamOptions),
        live: options.live !== false
      })
    attach(session, true, stream as ReplicationStream, () =>
      session.core!.replicator.attachDat(stream as AnyDatStream, options)
    )
    return stream as ReplicationStream
  }
  const stream = isMuxer(connection) ? null : createProtocolStream(connection, options)
  const muxer = stream?.noiseStream.userData ?? (connection as Muxer)
  attach(session, false, muxer, () => session.core!.replicator.attachTo(muxer))
  return stream ?? muxer
}

/** Runs `join` once the feed is open. What goes wrong, before or then, ends the connection. */
function attach(
  session: Session,
  isDat: boolean,
  connection: { destroy(error: Error): void },
  join: () => void
): void {
  const checkAndJoin = (): void => {
    checkReplicable(session.log)
    const obstacle = obstacleTo(session, isDat)
    if (obstacle === null) join()
    else connection.destroy(session.error('INVALID_OPERATION', obstacle))
  }
  if (session.opened) checkAndJoin()
  else session.opening.then(checkAndJoin).catch((error) => connection.destroy(error))
}

function obstacleTo({ log }: Session, isDat: boolean): string | null {
  if (log.isDraft)
    return 'A static feed has no key until it is finalized, and so cannot replicate yet'
  if (log.speaksDat === isDat) return null
  if (isDat) return 'Only a SLEEP feed can replicate over a Dat stream'
  return 'A SLEEP feed needs a Dat stream: await ready(), and pipe a socket to replicate(true) or replicate(false)'
}
