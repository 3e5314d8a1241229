/** Keeps one peer informed of our length and of the blocks that we hold. */

import { createBitfield, forEachRun, type Runs } from '../log/bitfield.js'
import type { Link } from './link.js'
import type { Sync } from './messages.js'
import { WANT_BLOCKS } from './remote.js'

/** New blocks this near the end are announced unasked, for the sake of live readers. */
const TAIL_BLOCKS = 256
/** A peer that subscribes to more separate ranges is told of everything. */
const MAX_SUBSCRIBED_RUNS = 1024

/** The fields of a sync that always matter, and those that do only to a peer that is behind. */
const OURS = ['fork', 'length', 'downloading', 'hasManifest', 'allowPush'] as const
const THEIRS = ['remoteLength', 'canUpgrade'] as const

export interface Stance {
  isDownloading: boolean
  acceptsPush: boolean
}

export class Announcer {
  /** The blocks that the peer has asked about. It is told of them for as long as it stays. */
  readonly #subscribed = createBitfield()
  /** Those of them whose bitfields wait for the connection to take more. */
  readonly #owed = createBitfield()
  #last: Sync | null = null
  /** The length at which the peer was last told that we hold everything. */
  #completeAt = 0
  /** The range of the peer's latest `unwant`, until its next `want`. */
  #withdrawn = ''
  #isOwing = false
  #probing = false
  /** The state in which the roots at the peer's length were last looked for. */
  #probed = ''

  constructor(
    private readonly link: Link,
    private readonly stance: Stance,
    private readonly onProvable: () => void
  ) {}

  greet(): void {
    this.sync()
    this.#sendStart()
  }

  /** Sends our state, if the peer does not have all of it that matters. */
  sync(): void {
    const { link, stance } = this
    const { fork, length, manifest, compat } = link.log
    const isSameFork = link.remoteFork === fork
    const isAhead = isSameFork && link.remoteLength < length
    if (isAhead && link.provable < link.remoteLength) this.#findRoots()
    const state: Sync = {
      fork,
      length,
      remoteLength: isSameFork ? link.remoteLength : 0,
      canUpgrade: isAhead && link.provable >= link.remoteLength,
      uploading: true,
      downloading: stance.isDownloading,
      hasManifest: manifest !== null && !compat,
      allowPush: stance.acceptsPush
    }
    const last = this.#last
    const isNews = (field: keyof Sync): boolean => last?.[field] !== state[field]
    // Until the search for the roots ends, "cannot upgrade" would be a guess that the peer acts on.
    if (this.#probing && last !== null) return
    if (!OURS.some(isNews) && !(isAhead && THEIRS.some(isNews))) return
    link.wire.send('sync', (this.#last = state))
  }

  have(runs: Runs): void {
    const { log, wire, remoteBitfield } = this.link
    if (runs.length === 0) return
    if (log.contiguousLength === log.length && this.#completeAt < log.length)
      return this.#sendStart()
    forEachRun(runs, (start, end) => {
      const isOfInterest = end + TAIL_BLOCKS > log.length || this.#subscribed.firstSet(start) < end
      if (isOfInterest && remoteBitfield.firstUnset(start) < end) {
        wire.send('range', { drop: false, start, length: end - start })
      }
    })
  }

  drop(runs: Runs): void {
    forEachRun(runs, (start, end) => {
      this.#completeAt = Math.min(this.#completeAt, start)
      this.link.wire.send('range', { drop: true, start, length: end - start })
    })
  }

  /** Subscriptions overlap, so one cannot be ended without losing another. They cost little, and stay. */
  onUnwant(start: number, length: number): void {
    this.#withdrawn = `${start} ${length}`
  }

  onWant(start: number, length: number, any: boolean): void {
    const { log, wire } = this.link
    // While it seeks, stock 11 withdraws and renews its want at every answer, without end.
    const isRenewal = this.#withdrawn === `${start} ${length}`
    this.#withdrawn = ''
    if (isRenewal) return
    this.#subscribed.insert(start, start + length)
    if (this.#subscribed.runCount() > MAX_SUBSCRIBED_RUNS) this.#subscribed.insert(0, Infinity)
    const end = Math.min(start + length, log.length)
    if (end <= log.contiguousLength) return this.#sendStart()
    const first = log.held.firstSet(start)
    if (any && first < end) wire.send('range', { drop: false, start: first, length: 1 })
    if (any || start >= end) return
    // Stock takes a bitfield as the whole truth from its start on, and in whole words.
    const from = start - (start % 32)
    const to = from + 32 * Math.ceil(Math.min(end - from, WANT_BLOCKS) / 32)
    if (this.link.protomux.drained) return this.#sendBitfield(from, to)
    // A want of a few bytes can ask for 256 KiB, so its answer does not wait in the connection.
    this.#owed.insert(from, to)
    if (this.#owed.runCount() > MAX_SUBSCRIBED_RUNS)
      this.#owed.insert(0, 32 * Math.ceil(log.length / 32))
    this.#isOwing = true
  }

  /** Sends the bitfields that are owed, for as long as the connection takes them. */
  resume(): void {
    while (this.#isOwing && this.link.protomux.drained && !this.link.closed) {
      const from = this.#owed.firstSet(0)
      this.#isOwing = from < Infinity
      if (!this.#isOwing) return
      const to = Math.min(this.#owed.firstUnset(from), from + WANT_BLOCKS)
      this.#owed.remove(from, to)
      this.#sendBitfield(from, to)
    }
  }

  /** The peer was not told of blocks that it had itself, and may want them back now. */
  onPeerDrop(start: number, end: number): void {
    const { log } = this.link
    if (this.#subscribed.firstSet(start) < end && log.held.firstSet(start) < end) {
      this.onWant(start, Math.min(end, log.length) - start, false)
    }
  }

  #sendBitfield(from: number, to: number): void {
    const { log, wire } = this.link
    const bitfield = new Uint32Array(Uint8Array.from(log.held.bitmap(from, (to - from) / 8)).buffer)
    wire.send('bitfield', { start: from, bitfield })
  }

  #sendStart(): void {
    const { log, wire } = this.link
    if (log.contiguousLength === log.length) this.#completeAt = log.length
    if (log.contiguousLength > 0)
      wire.send('range', { drop: false, start: 0, length: log.contiguousLength })
  }

  /** Finds out whether we know the roots at the peer's length, which an upgrade starts from. */
  #findRoots(): void {
    const { link } = this
    const { log, remoteLength } = link
    const { fork } = log
    // The proof of any block has the nodes to its left, and so the roots before and after it.
    if (log.has(remoteLength - 1) || log.has(remoteLength)) link.provable = remoteLength
    if (link.provable === remoteLength || this.#probing || this.#probed === this.#probeKey()) return
    this.#probing = true
    const key = this.#probeKey()
    log.reader.treeHash(remoteLength, null).then(
      (hash) => {
        this.#probing = false
        this.#probed = key
        if (hash !== null && fork === log.fork && link.remoteFork === fork)
          link.provable = remoteLength
        this.sync()
        this.onProvable()
      },
      () => link.close()
    )
  }

  /** Changes whenever the answer might. */
  #probeKey(): string {
    return `${this.link.remoteLength} ${this.link.log.revision}`
  }
}
