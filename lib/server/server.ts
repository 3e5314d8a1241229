/** Starts the parts of a server in order, and stops them in reverse. */

import { setMaxListeners } from 'node:events'
import { createServer } from 'node:net'
import type { Feed } from '../feed/feed.js'
import { ignore } from '../log/errors.js'
import { formatAddress, type Address } from '../network/address.js'
import { listen } from '../network/tcp.js'
import type { Store } from '../store/store.js'
import type { Context } from './context.js'
import { createReport, faultOf, type Report } from './events.js'
import type { Metrics } from './http/metrics.js'
import { readKeys } from './mirror/key-list.js'
import { Mirrors } from './mirror/mirrors.js'
import { follow } from './mirror/upstream.js'
import { openSource } from './open-source.js'
import { settingsOf, type ServeOptions } from './options.js'
import { Peers } from './peers.js'
import type { StoreSource } from './store-source.js'
import { joinSwarm } from './swarm.js'

/** A running server. */
export interface Server extends AsyncDisposable {
  /** Where peers connect over TCP. */
  readonly address: Address
  /** Where the HTTP gateway listens, if there is one. */
  readonly http: Address | null
  /**
   * Resolves once the server has closed. It rejects if closing failed, or with `FEED_CONFLICT` if the
   * server closed itself because the writer of its one feed has signed two histories.
   */
  readonly closed: Promise<void>
  /** Reads `mirror` again, and resolves once that list is in force. If it rejects, the old one stays. */
  reload(): Promise<void>
  /** Ends every connection, and brings all to disk. A `Feed` or a `Store` that was passed in stays open. */
  close(): Promise<void>
}

/**
 * Serves a feed or a store to peers, and resolves once it is listening. A path or a URL may hold a
 * feed, a store or an archive. With `mirror`, a missing or empty folder becomes a store.
 */
export async function serve(
  source: string | URL | Feed<unknown> | Store,
  options: ServeOptions = {}
): Promise<Server> {
  const server = new RunningServer(options)
  await server.start(source)
  return server
}

class RunningServer implements Server {
  address!: Address
  http: Address | null = null
  closed!: Promise<void>
  readonly #stop = new AbortController()
  /** How to undo each step of starting. */
  readonly #undo: (() => unknown)[] = []
  readonly #report: Report
  #metrics: Metrics | null = null
  #mirrors: Mirrors | null = null
  #reloading: Promise<unknown> = Promise.resolve()
  #closing: Promise<void> | null = null

  constructor(private readonly options: ServeOptions) {
    setMaxListeners(0, this.#stop.signal)
    this.#report = createReport((event) => {
      this.#metrics?.count(event)
      options.log?.(event)
    })
  }

  async start(given: Parameters<typeof serve>[0]): Promise<void> {
    try {
      this.#stopWith(this.options.signal)
      const { source, stop } = await this.#start(given)
      this.#stopWith(source.failed)
      this.closed = new Promise((resolve) => stop.addEventListener('abort', resolve)).then(() =>
        this.close().then(() => source.failed.throwIfAborted())
      )
      this.closed.catch(ignore)
      stop.throwIfAborted()
    } catch (error) {
      await this.#unwind().catch(ignore)
      throw error
    }
  }

  reload(): Promise<void> {
    const { mirror } = this.options
    // Reads take turns, so that the last list to be asked for is the one that stays.
    const reading = this.#reloading.then(() => (mirror === undefined ? [] : readKeys(mirror)))
    this.#reloading = reading.catch(ignore)
    return reading.then(
      (keys) => this.#mirrors?.setKeys(keys),
      (error: unknown) => {
        this.#report('mirror-list-error', faultOf(error))
        throw error
      }
    )
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#unwind().then(() => this.#report('stopped', {})))
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #start(given: Parameters<typeof serve>[0]): Promise<Context> {
    const { options } = this
    const [report, stop] = [this.#report, this.#stop.signal]
    const { address, http, bootstrap, from, maxConnections: limit } = settingsOf(options)
    // Before the source, so that a bad list creates no store.
    const keys = options.mirror === undefined ? null : await readKeys(options.mirror)
    stop.throwIfAborted()
    const source = await openSource(given, options, report, stop)
    this.#undo.push(() => source.close())
    const mirrors =
      keys && new Mirrors((source as StoreSource).store, options.maxBytes, report, stop)
    this.#mirrors = mirrors
    this.#undo.push(() => mirrors?.close())
    const context = { source, peers: new Peers(source, limit, report), limit, report, stop }
    this.#undo.push(() => context.peers.close())

    const tcp = createServer((socket) => context.peers.addSocket(socket, false))
    this.address = await listen(tcp, address)
    this.#undo.push(() => tcp.close())
    tcp.on('error', (error) => report('server-error', faultOf(error)))
    if (http !== null) {
      // Loaded only now, so that no other command pays for HTTP and the metrics.
      const { Gateway } = await import('./http/gateway.js')
      const gateway = new Gateway(context, mirrors)
      this.#metrics = gateway.metrics
      this.http = await gateway.listen(http)
      this.#undo.push(() => gateway.close())
    }
    stop.throwIfAborted()
    // Leaving is the last step: it waits for the network, which must not hold up the flush.
    if (bootstrap !== null) this.#undo.unshift(joinSwarm(bootstrap, mirrors, context))

    const url = this.http && `http://${formatAddress(this.http)}`
    report('listening', { address: formatAddress(this.address), http: url, swarm: !!bootstrap })
    void mirrors?.setKeys(keys!)
    for (const peer of from) void follow(peer, mirrors!, context)
    return context
  }

  #stopWith(signal: AbortSignal | undefined): void {
    const stop = (): void => this.#stop.abort(signal!.reason)
    if (signal?.aborted) stop()
    signal?.addEventListener('abort', stop, { signal: this.#stop.signal })
  }

  /** Every step is taken, whichever fail: the last that can fail is the one that flushes. */
  async #unwind(): Promise<void> {
    this.#stop.abort()
    const failures: unknown[] = []
    for (const undo of this.#undo.splice(0).reverse()) {
      try {
        await undo()
      } catch (error) {
        failures.push(error)
      }
    }
    if (failures.length > 0) throw failures.at(-1)
  }
}
