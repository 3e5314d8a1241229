/** What the server tells its operator. A feed is named by its discovery key, and never by its key. */

import type { Feed } from '../feed/feed.js'
import { withoutKeys } from '../log/redact.js'
import { codeOf, describe } from '../system/errors.js'
import { OVER_QUOTA } from './mirror/quota.js'

/** What went wrong. */
interface Fault {
  /** The error's stable code. */
  code: string
  /** Its message, without any key. */
  message: string
}

/** The other end of a connection. */
interface OfPeer {
  /** How it connected. */
  transport: 'tcp' | 'swarm' | 'http'
  /** Its address, or on the swarm the start of its public key. */
  peer: string
}

/** The fields of each event. `feed` is a discovery key in hex. */
interface Events {
  /** The server has started. */
  listening: { address: string; http: string | null; swarm: boolean }
  /** It has closed. */
  stopped: object
  /** Something failed that belongs to no one feed. */
  'server-error': Fault
  /** A peer has connected. */
  'connection-open': OfPeer
  /** A peer has left, after this many bytes each way. */
  'connection-close': OfPeer & { received: number; sent: number }
  /** A peer was turned away, because of a limit. */
  'connection-refused': OfPeer & { limit: number }
  /** A peer to mirror from could not be reached, and is tried again. */
  'dial-failed': Fault & { peer: string; retryMs: number }
  /** No node of the swarm answered. */
  'swarm-unreachable': Fault
  /** A round of announcing the feeds on the swarm has ended. */
  announced: { feeds: number; failed: number; seconds: number }
  /** Announcing cannot keep up with the number of feeds. */
  'announce-behind': { feeds: number; message: string }
  /** A feed could not be opened, read or written. */
  'feed-error': Fault & { feed: string }
  /** A feed was not opened, because too many are open. */
  'feed-refused': { feed: string; message: string }
  /** A feed's writer has signed two histories. */
  'feed-conflict': { feed: string; length: number }
  /** A peer sent something that does not verify. */
  'invalid-data': Fault & { feed: string }
  /** The list of keys to mirror has been read. */
  'mirror-list': { keys: number; added: number; removed: number }
  /** That list could not be read. */
  'mirror-list-error': Fault
  /** A mirror holds every block, for the first time. */
  'mirror-synced': { feed: string; length: number }
  /** The store has reached its quota. */
  'mirror-paused': { bytes: number; maxBytes: number; message: string }
  /** The store is under its quota again. */
  'mirror-resumed': { bytes: number; maxBytes: number }
  /** The gateway has answered a request. */
  request: { method: string; route: string; status: number; feed: string | null; ms: number }
}

export const LEVELS: Record<keyof Events, ServerEvent['level']> = {
  listening: 'info',
  stopped: 'info',
  'server-error': 'error',
  'connection-open': 'info',
  'connection-close': 'info',
  'connection-refused': 'warn',
  'dial-failed': 'warn',
  'swarm-unreachable': 'warn',
  announced: 'info',
  'announce-behind': 'warn',
  'feed-error': 'error',
  'feed-refused': 'warn',
  'feed-conflict': 'error',
  'invalid-data': 'warn',
  'mirror-list': 'info',
  'mirror-list-error': 'error',
  'mirror-synced': 'info',
  'mirror-paused': 'warn',
  'mirror-resumed': 'info',
  request: 'info'
}

/** One line of the log. `event` tells which other fields it has, and later versions may add events. */
export type ServerEvent = {
  [Name in keyof Events]: {
    /** In ISO 8601. */
    time: string
    /** Whether someone should look at it. */
    level: 'info' | 'warn' | 'error'
    /** What happened. */
    event: Name
  } & Events[Name]
}[keyof Events]

export type Report = <Name extends keyof Events>(event: Name, fields: Events[Name]) => void

/** A listener that throws is the application's fault, and must not leave the server's work half done. */
export function createReport(listener: (event: ServerEvent) => void): Report {
  return (event, fields) => {
    const head = { time: new Date().toISOString(), level: LEVELS[event], event }
    try {
      listener({ ...head, ...fields } as ServerEvent)
    } catch (error) {
      queueMicrotask(() => {
        throw error
      })
    }
  }
}

export function faultOf(error: unknown): Fault {
  return { code: codeOf(error), message: withoutKeys(describe(error)) }
}

/** Logs the trouble that a replicating feed has. */
export function reportFaults(handle: Feed<unknown>, report: Report): void {
  const name = (): string => handle.discoveryKey!.toString('hex')
  handle.on('conflict', (length) => report('feed-conflict', { feed: name(), length }))
  handle.on('verification-error', (error) => {
    report('invalid-data', { feed: name(), ...faultOf(error) })
  })
  handle.on('storage-error', (error) => {
    if (codeOf(error) !== OVER_QUOTA) report('feed-error', { feed: name(), ...faultOf(error) })
  })
}
