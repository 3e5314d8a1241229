/** Gives a new feed the signed state of the old one: its roots, fork id and signature. */

import type { Log } from '../../../log/log.js'
import { credentialsOf } from '../../../log/options.js'
import { peekReply } from '../../../replication/proof.js'
import { codeOf } from '../../errors.js'
import type { OldFeed } from './old-feed.js'
import { encodeProof } from './tree.js'

const REFUSALS = ['INVALID_SIGNATURE', 'INVALID_PROOF', 'INVALID_CHECKSUM']

/** False if that state does not verify. */
export async function copyHead(old: OldFeed, log: Log): Promise<boolean> {
  const { head, roots, manifest } = old
  if (head === null) return true
  if (roots === null) return false
  const { length, fork, signature } = head
  const nodes = roots.map(({ node }) => node)
  const upgrade = { start: 0, length, nodes, additionalNodes: [], signature }
  // No signature need vouch for the fork id of an empty feed, or of one that its key commits to.
  const isSigned = length > (manifest?.prologue?.length ?? 0)
  try {
    if (log.length < length && isSigned && fork > 0) {
      await log.followFork(encodeProof(fork, { upgrade }))
    } else if (log.length < length) {
      await log.receive([peekReply(encodeProof(0, { upgrade }), false)], () => {})
    }
    if (log.length === length && log.fork < fork) {
      await log.truncate(length, () => fork, credentialsOf(null, signature))
    }
  } catch (error) {
    if (!REFUSALS.includes(codeOf(error))) throw error
  }
  return log.length === length && log.fork === fork
}
