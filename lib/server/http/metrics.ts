/** The server's figures for Prometheus. No label names a feed or a peer. */

import type * as Prometheus from 'prom-client'
import { load } from '../../log/packages.js'
import type { Context } from '../context.js'
import { LEVELS, type ServerEvent } from '../events.js'
import type { Mirrors } from '../mirror/mirrors.js'
import { contentOf, type Content } from './content.js'

const { Counter, Gauge, Registry } = load<typeof Prometheus>('prom-client')

/** One number, or one for each value of a label. */
type Reading = number | Record<string, number>

export class Metrics {
  readonly #registry = new Registry()
  readonly #events = new Counter({
    name: 'ferrocore_events_total',
    help: 'Lines of the log',
    labelNames: ['event', 'level'],
    registers: [this.#registry]
  })
  readonly #requests = new Counter({
    name: 'ferrocore_http_requests_total',
    help: 'HTTP requests for feeds',
    labelNames: ['route', 'status'],
    registers: [this.#registry]
  })

  constructor({ source, peers }: Context, mirrors: Mirrors | null) {
    // Prometheus sees no increase in a series that starts at 1, so a first error would raise no alert.
    for (const [event, level] of Object.entries(LEVELS)) this.#events.inc({ event, level }, 0)
    this.#watch('process_resident_memory_bytes', 'Resident memory', () => process.memoryUsage.rss())
    this.#watch('process_cpu_seconds_total', 'User and system time', () => {
      const { user, system } = process.cpuUsage()
      return (user + system) / 1e6
    })
    this.#watch('ferrocore_open_feeds', 'Feeds that are open', () => source.openFeeds)
    const connections = (): Reading => ({ tcp: peers.count('tcp'), swarm: peers.count('swarm') })
    this.#watch('ferrocore_connections', 'Peers that are connected', connections, 'transport')
    const traffic = (): Reading => ({ ...peers.traffic })
    this.#watch('ferrocore_peer_bytes_total', 'Bytes from and to peers', traffic, 'direction')
    if (mirrors === null) return
    this.#watch('ferrocore_mirror_feeds', 'Keys on the list', () => mirrors.size)
    this.#watch('ferrocore_mirror_synced_feeds', 'Mirrors with every block', () => mirrors.synced)
    this.#watch('ferrocore_mirror_paused', '1 at the quota', () => Number(mirrors.isPaused))
    const { quota } = mirrors
    if (quota === null) return
    this.#watch('ferrocore_stored_bytes', 'Bytes that count against the quota', () => quota.bytes)
    this.#watch('ferrocore_quota_bytes', 'The quota', () => quota.maxBytes)
  }

  count(line: ServerEvent): void {
    this.#events.inc({ event: line.event, level: line.level })
    if (line.event === 'request') this.#requests.inc({ route: line.route, status: line.status })
  }

  async read(): Promise<Content> {
    return contentOf(Buffer.from(await this.#registry.metrics()), this.#registry.contentType)
  }

  /** Adds a metric that is read at each scrape. By Prometheus's convention, `_total` is a counter. */
  #watch(name: string, help: string, read: () => Reading, label?: string): void {
    const collect = (): void => {
      const reading = read()
      metric.reset()
      if (typeof reading === 'number') return metric.inc(reading)
      for (const [value, number] of Object.entries(reading)) metric.inc({ [label!]: value }, number)
    }
    const settings = { name, help, labelNames: label ? [label] : [], registers: [], collect }
    const metric = name.endsWith('_total') ? new Counter(settings) : new Gauge(settings)
    this.#registry.registerMetric(metric)
  }
}
