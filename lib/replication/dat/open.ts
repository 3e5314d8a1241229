/** Opens a feed's channel on any stream that speaks the Dat protocol. */

import { Channel6 } from './foreign-6.js'
import { Channel8 } from './foreign-8.js'
import type { Stream6, Stream8 } from './foreign-streams.js'
import type { ChannelListener, DatChannel } from './link.js'
import { DatStream } from './stream.js'

/** Our own stream, or one of `hypercore-protocol` 6, 7 or 8. */
export type AnyDatStream = DatStream | Stream8 | Stream6

function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every(
    (name) => typeof (value as Record<string, unknown> | null)?.[name] === 'function'
  )
}

function isStream8(value: unknown): value is Stream8 {
  return hasMethods(value, 'pipe', 'open', 'opened', 'remoteOpened', 'remoteVerified')
}

function isStream6(value: unknown): value is Stream6 {
  return hasMethods(value, 'pipe', 'feed', 'finalize') && Array.isArray((value as Stream6).feeds)
}

export function isDatStream(value: unknown): value is AnyDatStream {
  return value instanceof DatStream || isStream8(value) || isStream6(value)
}

/**
 * Null if the stream is gone or has this feed open already, or if the other end opened the feed
 * first without knowing its key. The listener then hears nothing.
 */
export function openChannel(
  stream: AnyDatStream,
  key: Buffer,
  listener: ChannelListener
): DatChannel | null {
  if (stream instanceof DatStream)
    return stream.gone ? null : stream.switchboard.open(key, listener)
  if (isStream8(stream)) return Channel8.open(stream, key, listener)
  return Channel6.open(stream, key, listener)
}
