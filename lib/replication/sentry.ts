/**
 * Bounds what one connection can cost, whichever feeds are on it. Protomux has no limits of its
 * own, and anyone who completes the handshake can talk to it, without the key of any feed.
 */

import { uint, type State } from '../log/codec.js'
import { coded } from '../log/errors.js'

/** Protomux ends a batch at 8 MiB, which is under 100,000 opens. Each is answered by two messages. */
const MAX_BATCH_MESSAGES = 1 << 18
const MAX_WAITING_OPENS = 1 << 17
/** Protomux gives a closed channel's number to the next, so this many would be open at once. */
const MAX_CHANNEL = 1 << 20
/** How many messages may pile up for a peer that reads none, on either wire. */
export const MAX_UNREAD_MESSAGES = 1 << 18

/** Channel 0 is Protomux's own, and these are two of its messages. */
const CONTROL = 0
const BATCH = 0
const OPEN = 1
const NO_SUCH_TYPE = 0xfc

/** What a sentry needs of its Protomux. */
interface Watched {
  readonly stream: {
    prependListener(event: 'data' | 'drain', listener: (frame?: unknown) => void): unknown
  }
  readonly drained: boolean
  destroy(error: unknown): void
}

const sentries = new WeakMap<Watched, Sentry>()

export class Sentry {
  #unread = 0
  #lookups = 0
  #hasRefused = false

  static of(muxer: Watched): Sentry {
    const sentry = sentries.get(muxer) ?? new Sentry(muxer)
    sentries.set(muxer, sentry)
    return sentry
  }

  private constructor(private readonly muxer: Watched) {
    muxer.stream.prependListener('data', (frame) => this.#screen(frame as Buffer))
    muxer.stream.prependListener('drain', () => (this.#unread = 0))
  }

  /** Counts a message that is sent although the connection takes no more. */
  noteUnread(): void {
    if (++this.#unread > MAX_UNREAD_MESSAGES)
      this.#refuse(`has left ${MAX_UNREAD_MESSAGES} messages unread`)
  }

  /** Counts the search for a feed that the peer has asked for, while it lasts. */
  async lookUp(search: () => unknown): Promise<void> {
    if (this.#lookups === MAX_WAITING_OPENS)
      return this.#refuse(`asked for more than ${MAX_WAITING_OPENS} feeds at once`)
    this.#lookups++
    try {
      await search()
    } finally {
      this.#lookups--
    }
  }

  #screen(frame: Buffer): void {
    // Longer forms of the number 0 start with a byte above 0xfc.
    if (frame[0] > CONTROL && frame[0] <= 0xfc) return
    try {
      const state = { buffer: frame, start: 0, end: frame.length }
      if (frame.length === 0 || uint.decode(state) !== CONTROL) return
      const type = uint.decode(state)
      if (type === OPEN) this.#onOpen(state)
      else if (type === BATCH) this.#onBatch(state)
    } catch {
      this.#refuse('sent a frame that does not decode')
    }
    // Protomux hears the frame next, whatever becomes of the stream. This one it passes over.
    if (this.#hasRefused) frame.fill(NO_SUCH_TYPE)[0] = CONTROL
  }

  #onBatch(state: State): void {
    let channel = uint.decode(state)
    for (let messages = 0, opens = 0; state.start < state.end;) {
      const length = uint.decode(state)
      if (length === 0) {
        channel = uint.decode(state)
        continue
      }
      const next = state.start + length
      const type = channel === CONTROL ? uint.decode(state) : null
      // Protomux never sends one, and unpacks them until the stack overflows and the process ends.
      if (type === BATCH) return this.#refuse('sent a batch within a batch')
      if (++messages > MAX_BATCH_MESSAGES)
        return this.#refuse(`sent more than ${MAX_BATCH_MESSAGES} messages in one frame`)
      if (type === OPEN && ++opens > MAX_WAITING_OPENS)
        return this.#refuse(`asked for more than ${MAX_WAITING_OPENS} feeds at once`)
      if (type === OPEN) this.#onOpen(state)
      state.start = next
    }
  }

  #onOpen(state: State): void {
    if (uint.decode(state) > MAX_CHANNEL) this.#refuse(`opened more than ${MAX_CHANNEL} channels`)
    // Even a refusal is a message.
    else if (!this.muxer.drained) this.noteUnread()
  }

  #refuse(deed: string): void {
    if (!this.#hasRefused) this.muxer.destroy(coded('INVALID_OPERATION', `The peer ${deed}`))
    this.#hasRefused = true
  }
}
