/** A glance at an encoded data message, for routing it. None of it is verified by that. */

import { peekData } from '../../log/dat-codec.js'
import { fromAddon } from '../../log/errors.js'
import type { Log } from '../../log/log.js'
import type { Reply } from '../proof.js'

/** The reply's `request` is 0: the wire has no ids. The block is a view of `bytes`. */
export function datReply(bytes: Buffer): { reply: Reply; index: number; block: Buffer | null } {
  const { index, valueStart, valueLength } = peekData(bytes)
  const block = valueLength < 0 ? null : bytes.subarray(valueStart, valueStart + valueLength)
  const [start, end] = block === null ? [0, 0] : [index, index + 1]
  const sizeOf = (): number => valueLength
  return {
    index,
    block,
    reply: { bytes, framing: 'dat', request: 0, fork: 0, start, end, hasUpgrade: false, sizeOf }
  }
}

/** Rejects if `reply` does not verify. Nothing is stored. */
export async function verifyOnly(log: Log, { bytes }: Reply): Promise<void> {
  const { outcomes } = await log.gate.call((native) => native.put([bytes], false, false))
  if (outcomes[0] !== 'stored' && outcomes[0] !== 'stale')
    throw fromAddon(outcomes[0], log.discoveryKey)
}
