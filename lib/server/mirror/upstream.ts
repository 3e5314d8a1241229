/** Stays connected to a peer that is mirrored from. */

import { formatAddress, type Address } from '../../network/address.js'
import { FIRST_RETRY_MS, dial, nextRetry } from '../../network/tcp.js'
import { rest } from '../../system/abort.js'
import type { Context } from '../context.js'
import { faultOf } from '../events.js'
import type { Mirrors } from './mirrors.js'

const DIAL_MS = 10_000
/** A connection that lasts this long was no failure, so the waits start over. */
const STEADY_MS = 5000

/** Resolves once the server stops. */
export async function follow(
  address: Address,
  mirrors: Mirrors,
  { peers, report, stop }: Context
): Promise<void> {
  for (let retryMs = FIRST_RETRY_MS; !stop.aborted; retryMs = nextRetry(retryMs)) {
    try {
      const socket = await dial(address, DIAL_MS, stop)
      const link = peers.addSocket(socket, true)
      const startedAt = performance.now()
      if (link !== null) {
        for (const topic of mirrors.topics()) link.offer(topic)
        mirrors.on('start', link.offer)
        await new Promise((resolve) => socket.once('close', resolve))
        mirrors.off('start', link.offer)
      }
      if (performance.now() - startedAt >= STEADY_MS) retryMs = FIRST_RETRY_MS
    } catch (error) {
      if (stop.aborted) return
      report('dial-failed', { peer: formatAddress(address), ...faultOf(error), retryMs })
    }
    await rest(retryMs, stop)
  }
}
