/**
 * A feed as a `sleep.dat` archive.
 *
 * Each append moves every block of the archive, so a reader has to stay with the state that it opened.
 * The ETag spells that state out, and the reader's `If-Range` brings it back. The server remembers
 * nothing: the tag holds across a restart, and on any mirror.
 */

import { setTimeout as sleep } from 'node:timers/promises'
import type { Session } from '../../feed/session.js'
import { imageOf, signedStateOf, type Image, type SignedState } from '../../log/image.js'
import { codeOf } from '../../system/errors.js'
import { BYTES, type Content } from './content.js'
import { notHeld } from './views.js'

const TAG = /^"(\d{1,15})\.(\d{1,15})\.([\w-]*)"$/
const CHUNK_BYTES = 1 << 20
/** A live mirror learns of a length a moment before it has the blocks. */
const CATCH_UP_MS = 3000
const POLL_MS = 10
/** The ways in which a tag can name a state that is not here. */
const STALE = ['BLOCK_NOT_AVAILABLE', 'INVALID_SIGNATURE']

/** The state that `ifRange` names if that is held, and else the present one. */
export async function archive(session: Session, ifRange: string | undefined): Promise<Content> {
  const { log } = session
  const earlier = stateOf(ifRange)
  try {
    if (earlier !== null) return viewOf(earlier, await imageOf(log, earlier))
  } catch (error) {
    if (!STALE.includes(codeOf(error))) throw error
  }
  const state = await signedStateOf(log)
  const { replicator } = session.core!
  const deadline = performance.now() + CATCH_UP_MS
  const isArriving = (gap: number): boolean =>
    gap < state.length && replicator.peers.length > 0 && replicator.wishes.isWanted(gap, gap + 1)
  while (isArriving(log.contiguousLength) && performance.now() < deadline) await sleep(POLL_MS)
  try {
    return viewOf(state, await imageOf(log, state))
  } catch (error) {
    if (codeOf(error) !== 'BLOCK_NOT_AVAILABLE') throw error
    throw notHeld(`An archive needs every block, and block ${log.contiguousLength} is`)
  }
}

function stateOf(tag = ''): SignedState | null {
  const [, fork, length, signature] = TAG.exec(tag) ?? []
  if (fork === undefined) return null
  const signed = signature !== '' && { signature: Buffer.from(signature, 'base64url') }
  return { fork: Number(fork), length: Number(length), ...signed }
}

function viewOf({ fork, length, signature }: SignedState, image: Image): Content {
  async function* read(start: number, end: number): AsyncGenerator<Buffer> {
    for (let at = start; at < end; at += CHUNK_BYTES) {
      yield await image.read(at, Math.min(at + CHUNK_BYTES, end))
    }
  }
  const etag = `${fork}.${length}.${signature?.toString('base64url') ?? ''}`
  return { type: BYTES, size: image.size, etag, open: async (start, end) => read(start, end) }
}
