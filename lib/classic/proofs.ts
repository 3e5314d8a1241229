/** The classic calls on the tree and its signatures. */

import { checkIndex } from '../feed/checks.js'
import type { NativeLog, Soon, TreeNode } from '../log/addon.js'
import { decodeData, encodeData } from '../log/dat-codec.js'
import { fromAddon } from '../log/errors.js'
import { datReply, verifyOnly } from '../replication/dat/replies.js'
import { failure } from './callbacks.js'
import type { Context } from './context.js'
import { askToWrite, noteDownload } from './replicate.js'

/** What proves one block. */
export interface ClassicProof {
  /** The siblings on the way up, then the other roots. A proof of a hash starts with its leaf. */
  nodes: TreeNode[]
  /** The signature over the roots, if the proof reaches them. */
  signature: Buffer | null
}

/** What to leave out of a proof, and what to put in. */
export interface ProofOptions {
  /** What the receiver's `digest` gave. */
  digest?: number
  /** Prove the block's hash, for a `put` without the block. */
  hash?: boolean
}

/** Runs `action` on the open feed, for the block at `index`. Null from it is the error `missing`. */
export async function lookUp<T, R>(
  context: Context<T>,
  index: number,
  missing: string,
  action: (native: NativeLog) => Soon<R | null | false>
): Promise<R> {
  await context.opening
  checkIndex(context.session, index, 'block index')
  const result = await context.log.gate.call(action)
  if (result === null || result === false) throw failure('INVALID_OPERATION', missing)
  return result
}

export async function proof<T>(
  context: Context<T>,
  index: number,
  options: ProofOptions
): Promise<ClassicProof> {
  const request = { index, bytes: 0, hash: true, nodes: options.digest ?? 0 }
  const { message, afterFlush } = await lookUp(
    context,
    index,
    'No proof available for this index',
    async (native) => {
      const [answer] = await native.serveDat([request], 0, 0)
      return answer.message ? answer : null
    }
  )
  // The caller may send it anywhere.
  if (afterFlush) await context.log.sync()
  const { nodes, signature } = decodeData(message!)
  return { nodes: options.hash ? nodes : nodes.slice(1), signature }
}

export async function put<T>(
  context: Context<T>,
  index: number,
  data: T | null,
  given: ClassicProof
): Promise<void> {
  await context.opening
  const { log, session } = context
  checkIndex(session, index, 'block index')
  const value = data === null ? null : context.codec.encode(data)
  const { reply } = datReply(
    encodeData({ index, value, nodes: given.nodes, signature: given.signature ?? null })
  )
  if (context.options.onwrite) {
    await verifyOnly(log, reply)
    await askToWrite(context, index, value, null)
  }
  let refusal: unknown = null
  session.hasWritten = true
  await log.receive([reply], ([outcome]) => {
    if (!Array.isArray(outcome)) refusal = outcome
    else if (outcome.length > 0) noteDownload(context, index, value!, null)
  })
  if (refusal === 'stale')
    throw failure('INVALID_PROOF', 'The proof gives a size that the stored tree does not')
  if (refusal !== null) throw fromAddon(refusal)
}

export async function signature<T>(
  context: Context<T>,
  index?: number
): Promise<{ index: number; signature: Buffer }> {
  await context.opening
  const at = index ?? Math.max(0, context.log.length - 1)
  const found = await lookUp(context, at, 'No signature available for this index', (native) =>
    native.signatureFrom(at)
  )
  await context.log.sync()
  return found
}
