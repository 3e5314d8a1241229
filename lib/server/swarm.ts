/** The server on Hyperswarm: it announces every feed, and looks for the peers of mirrored ones. */

import { ignore } from '../log/errors.js'
import type { Address } from '../network/address.js'
import { Finder } from '../network/finder.js'
import { createSwarm, reach, type PeerInfo, type SwarmConnection } from '../network/swarm.js'
import { Announcer } from './announcer.js'
import type { Context } from './context.js'
import { faultOf } from './events.js'
import type { Mirrors } from './mirror/mirrors.js'
import type { Link } from './source.js'

const RELAY_CHECK_MS = 1000

/** Returns at once, with the function that leaves after `stop`. The network is joined in the background. */
export function joinSwarm(
  bootstrap: Address[],
  mirrors: Mirrors | null,
  { source, peers, limit, report, stop }: Context
): () => Promise<void> {
  const swarm = createSwarm(bootstrap, limit)
  const finder = new Finder(swarm)
  /** For each connection, the topics that its peer was found under. */
  const found = new Map<Link, Set<string>>()

  swarm.on('connection', (connection: SwarmConnection, peer: PeerInfo) => {
    const link = peers.addSwarmConnection(connection)
    if (link === null) return
    const topics = new Set<string>()
    const onTopic = (topic: Buffer): void => {
      topics.add(topic.toString('hex'))
      link.offer(topic)
    }
    found.set(link, topics)
    peer.on('topic', onTopic).topics.forEach(onTopic)
    connection.once('close', () => {
      found.delete(link)
      peer.off('topic', onTopic)
    })
  })
  mirrors?.on('stop', (topic) => finder.delete(topic))
  mirrors?.on('start', (topic) => {
    if (stop.aborted) return
    finder.add(topic)
    const name = topic.toString('hex')
    for (const [link, topics] of found) if (topics.has(name)) link.offer(topic)
  })

  reach(swarm, bootstrap, stop).catch((error: unknown) => {
    if (!stop.aborted) report('swarm-unreachable', faultOf(error))
  })
  swarm.listen().catch(ignore)
  void new Announcer(swarm, source, report, stop).run()
  // Peers get through by way of relays. If HyperDHT finds none, it waits five minutes to look again.
  const relayCheck = setInterval(() => {
    if (swarm.server.relayAddresses.length === 0) swarm.server.refresh()
  }, RELAY_CHECK_MS)
  stop.addEventListener('abort', () => {
    clearInterval(relayCheck)
    finder.close()
  })
  return () => swarm.destroy().catch(ignore)
}
