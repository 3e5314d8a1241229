/** What the server tells its operator. A feed is named by its discovery key, and never by its key. */

import type { Feed } from '../feed/feed.js'
import { withoutKeys } from '../log/redact.js'
import { codeOf, describe } from '../system/errors.js'
import { OVER_QUOTA } from './mirror/quota.js'

interface Fault {
  code: string
  message: string
}

interface OfPeer {
  transport: 'tcp' | 'swarm' | 'http'
  /** Its address, or on the swarm the start of its public key. */
  peer: string
}

/** The fields of each event. `feed` is a discovery key in hex. */
interface Events {
  listening: { address: string; http: string | null; swarm: boolean }
  stopped: object
  'server-error': Fault
  'connection-open': OfPeer
  'connection-close': OfPeer & { received: number; sent: number }
  'connection-refused': OfPeer & { limit: number }
  'dial-failed': Fault & { peer: string; retryMs: number }
  'swarm-unreachable': Fault
  announced: { feeds: number; failed: number; seconds: number }
  'announce-behind': { feeds: number; message: string }
  'feed-error': Fault & { feed: string }
  'feed-refused': { feed: string; message: string }
  'feed-conflict': { feed: string; length: number }
  'invalid-data': Fault & { feed: string }
  'mirror-list': { keys: number; added: number; removed: number }
  'mirror-list-error': Fault
  'mirror-synced': { feed: string; length: number }
  'mirror-paused': { bytes: number; maxBytes: number; message: string }
  'mirror-resumed': { bytes: number; maxBytes: number }
  request: { method: string; route: string; status: number; feed: string | null; ms: number }
}

const LEVELS: Record<keyof Events, ServerEvent['level']> = {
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
