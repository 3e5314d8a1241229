/** Proofs for applications that carry them by their own means. */

import { decode, encode } from '../log/codec.js'
import { fromAddon, messageOf } from '../log/errors.js'
import { emptyRequest } from '../replication/messages.js'
import { data, peekReply, type Proof } from '../replication/proof.js'
import type { Session } from './session.js'

/** What to prove. `nodes` is how many levels of siblings to give, where no upgrade covers them. */
export interface ProofOptions {
  /** A block, by its index. */
  block?: { index: number; nodes?: number } | null
  /** A tree node, by its position in the flat tree. */
  hash?: { index: number; nodes?: number } | null
  /** The way down to a byte. */
  seek?: { bytes: number; padding?: number } | null
  /** The step from `start` blocks to `start + length`, with the signature. */
  upgrade?: { start: number; length: number } | null
}

/** The signed state that a proof leads to. */
export interface ProvenTree {
  /** The number of blocks. */
  length: number
  /** The bytes in all blocks. */
  byteLength: number
  /** The fork id. */
  fork: number
  /** The signature. */
  signature: Buffer | null
  /** The tree hash. */
  hash(): Buffer
}

export async function proof(
  session: Session,
  { block, hash, seek, upgrade }: ProofOptions = {}
): Promise<Proof> {
  await session.begin('prove from')
  if (session.branch && session.length > session.branch.shared) {
    throw session.error('INVALID_OPERATION', 'A branch has no signature to prove its own blocks by')
  }
  const { log } = session
  const path = (given: ProofOptions['block']): { index: number; nodes: number } | null =>
    given ? { index: given.index, nodes: given.nodes ?? 0 } : null
  const request = {
    ...emptyRequest(0, session.size.fork),
    block: path(block),
    hash: path(hash),
    seek: seek ? { bytes: seek.bytes, padding: seek.padding ?? 0 } : null,
    upgrade: upgrade ? { start: upgrade.start, length: upgrade.length } : null
  }
  const [{ message, afterFlush, error }] = await log.gate.call((native) =>
    native.serve([request], 0, 0)
  )
  if (error) throw fromAddon(error, log.discoveryKey)
  if (!message) throw session.error('INVALID_OPERATION', 'What was asked for is not stored here')
  // The caller may send it anywhere.
  if (afterFlush) await log.sync()
  const { request: _, ...result } = decode(data, message)
  return result
}

export async function verifyFullyRemote(session: Session, given: Proof): Promise<ProvenTree> {
  await session.begin('verify on')
  const message = encodeProof(session, given)
  const { size, treeHash } = await session.log.gate.call((native) => native.verifyWhole(message))
  return { ...size, signature: given.upgrade!.signature, hash: () => treeHash }
}

/** Verifies and stores a proof. False if it does not connect to the tree as it is. */
export async function applyProof(session: Session, given: Proof): Promise<boolean> {
  await session.begin('verify on')
  let isStored = false
  let failure: Error | null = null
  await session.log.receive([peekReply(encodeProof(session, given), false)], ([outcome]) => {
    if (outcome === 'conflict') session.core!.replicator.onConflict(given)
    isStored = Array.isArray(outcome)
    failure = outcome instanceof Error ? outcome : null
  })
  if (failure !== null) throw failure
  return isStored
}

function encodeProof(session: Session, given: Proof): Buffer {
  try {
    return encode(data, { ...given, request: 0 })
  } catch (error) {
    throw session.error('INVALID_PROOF', `The proof is malformed: ${messageOf(error)}`)
  }
}
