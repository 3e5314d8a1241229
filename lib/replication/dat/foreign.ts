/** What channels on a caller's own stream share: its objects become our messages, and it gains back-pressure. */

import { encodeData } from '../../log/dat-codec.js'
import { BaseChannel } from './base-channel.js'
import type { ForeignStream } from './foreign-streams.js'
import type { ChannelListener } from './link.js'
import { NORMALISE, STEERING, normaliseData, type Loose } from './normalise.js'

interface Flow {
  drained: boolean
  channels: Set<BaseChannel>
}

const flows = new WeakMap<ForeignStream, Flow>()

/** Stock streams have no event for when their reader wants more. Their `_read` is the only sign. */
function flowOf(stream: ForeignStream): Flow {
  const known = flows.get(stream)
  if (known) return known
  const flow: Flow = { drained: true, channels: new Set() }
  const read = stream._read.bind(stream)
  stream._read = (...args) => {
    if (!flow.drained) queueMicrotask(() => drain(flow))
    flow.drained = true
    read(...args)
  }
  flows.set(stream, flow)
  return flow
}

/** A channel that is served goes to the back, so that a busy one cannot starve the others. */
function drain(flow: Flow): void {
  for (const channel of Array.from(flow.channels)) {
    if (!flow.drained) return
    if (!flow.channels.delete(channel)) continue
    flow.channels.add(channel)
    channel.drain()
  }
}

export abstract class ForeignChannel extends BaseChannel {
  readonly #flow: Flow

  constructor(stream: ForeignStream, listener: ChannelListener) {
    super(listener)
    this.#flow = flowOf(stream)
  }

  get drained(): boolean {
    return this.#flow.drained
  }

  override start(): this | null {
    if (!this.closed) this.#flow.channels.add(this)
    return super.start()
  }

  protected override ended(): void {
    this.#flow.channels.delete(this)
  }

  /** Takes what a stock sender returned. */
  protected sent(result: unknown): void {
    if (result === false) this.#flow.drained = false
  }

  /** `onhave`, `ondata` and the rest. They must not throw, as stock calls them from its parser. */
  protected handlers(): Record<string, (message: Loose) => void> {
    const guarded = (handle: (message: Loose) => void) => (message: Loose) => {
      try {
        if (!this.closed) handle(message)
      } catch (error) {
        this.destroy(error as Error)
      }
    }
    const steering = STEERING.map((name) => [
      `on${name}`,
      guarded((message) => this.receive(name, NORMALISE[name](message)))
    ])
    return {
      ...Object.fromEntries(steering),
      ondata: guarded((message) => this.receiveData(encodeData(normaliseData(message))))
    }
  }
}
