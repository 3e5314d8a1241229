/** A channel in the shape that stock Hypercore 8 and 9 expect, so that they can share a `DatStream`. */

import { decodeData, encodeData } from '../../log/dat-codec.js'
import type { ChannelListener, ChannelStream, SteeringName } from './link.js'
import { NORMALISE, STEERING, normaliseData, type Loose } from './normalise.js'
import type { Switchboard } from './switchboard.js'

/** What a guest needs of its `DatStream`. */
interface HostStream extends ChannelStream {
  readonly gone: boolean
  readonly state: object
  readonly switchboard: Switchboard
}

export type GuestHandlers = Partial<
  Record<
    `on${SteeringName | 'open' | 'close' | 'data' | 'extension'}`,
    (...args: unknown[]) => void
  >
>

export type GuestChannel = Record<SteeringName | 'data', (message: Loose) => void> & {
  stream: HostStream
  state: object
  remoteOpened: boolean
  extension(id: number, message: Buffer): void
  close(): void
  destroy(error?: Error): void
}

function eachSteering<T>(make: (name: SteeringName) => T): Record<SteeringName, T> {
  return Object.fromEntries(STEERING.map((name) => [name, make(name)])) as Record<SteeringName, T>
}

/** A channel that cannot be opened closes at once. */
export function openGuest(stream: HostStream, key: Buffer, handlers: GuestHandlers): GuestChannel {
  // A guest numbers extensions, where our channels name them.
  let localNames: string[] = []
  let remoteNames: string[] = []
  const listener: ChannelListener = {
    onOpen: () => {
      guest.remoteOpened = true
      handlers.onopen?.()
    },
    onClose: () => handlers.onclose?.(),
    onDrain: () => {},
    onData: (encoded) => handlers.ondata?.(decodeData(encoded)),
    onExtension: (name, message) => handlers.onextension?.(remoteNames.indexOf(name), message),
    handlers: eachSteering((name) => (message: Loose) => {
      if (name === 'options') remoteNames = NORMALISE.options(message).extensions
      handlers[`on${name}`]?.(message)
    })
  }
  const channel = stream.gone ? null : stream.switchboard.open(key, listener)
  if (!channel) queueMicrotask(listener.onClose)
  const guest: GuestChannel = {
    ...eachSteering((name) => (message: Loose) => {
      if (name === 'options') localNames = NORMALISE.options(message).extensions
      channel?.send(name, NORMALISE[name](message))
    }),
    stream,
    state: stream.state,
    remoteOpened: false,
    data: (message) => channel?.sendData(encodeData(normaliseData(message))),
    extension: (id, message) => channel?.sendExtension(localNames[id], message),
    close: () => channel?.close(),
    destroy: (error) => stream.destroy(error)
  }
  return guest
}
