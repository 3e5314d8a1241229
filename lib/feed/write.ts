/** A handle's writes: it checks them, encodes them, and queues them with the log. */

import type { Credentials } from '../log/addon.js'
import type { AppendResult } from '../log/appender.js'
import { credentialsOf } from '../log/options.js'
import { encodeValue } from './encoding.js'
import type { AppendOptions, SignOptions, TruncateOptions } from './options.js'
import { checkIndex, checkRange } from './checks.js'
import type { Session } from './session.js'

/** A larger block would not fit a frame on the wire, and so could never replicate. */
export const MAX_BLOCK_SIZE = 15 * 1024 * 1024

export async function append(
  session: Session,
  input: unknown,
  options: AppendOptions = {}
): Promise<AppendResult> {
  const opening = session.begin('append to')
  if (opening) await opening
  const credentials = authorize(session, options, options.writable === true)

  const { encryption, encodeBatch, core } = session
  const padding = encryption === null ? 0 : encryption.padding(core!, session.log.length)
  const given = Array.isArray(input) ? input : [input]
  const values: unknown[] = encodeBatch === null ? given : encodeBatch(given as never[])
  const codec = encodeBatch === null ? session.codec : null
  const blocks: Uint8Array[] = []
  let byteLength = 0
  for (let i = 0; i < values.length; i++) {
    blocks[i] = encodeValue(codec, values[i], padding)
    const size = blocks[i].length
    if (size > MAX_BLOCK_SIZE) {
      const message = `Appended block exceeds the maximum suggested block size: ${size} bytes is over 15 MiB`
      throw session.error('BAD_ARGUMENT', message)
    }
    byteLength += size
  }

  const seal = async (start: number, ownFork: number): Promise<void> => {
    // Those who build the same branch must get the same bytes, however often each has truncated it.
    const fork = session.isOnBranch ? session.log.fork : ownFork
    for (let i = 0; i < blocks.length; i++) {
      // Without padding, the block may still be the caller's own buffer.
      if (padding === 0) blocks[i] = Buffer.from(blocks[i])
      const sealing = encryption!.encrypt(start + i, blocks[i] as Buffer, fork, core!)
      if (sealing) await sealing
    }
  }
  const { maxLength = -1, postappend } = options
  session.hasWritten = true
  return (session.branch ?? session.log).append({
    blocks,
    byteLength,
    credentials,
    maxLength: maxLength >= 0 ? maxLength : Infinity,
    seal: encryption && seal,
    stored: postappend ? () => postappend(blocks) : null
  })
}

export async function truncate(
  session: Session,
  length: number,
  options: TruncateOptions
): Promise<void> {
  const opening = session.begin('truncate')
  if (opening) await opening
  const target = session.branch ?? session.log
  const { fork } = options
  checkIndex(session, length, 'length')
  if (fork !== undefined) checkIndex(session, fork, 'fork')
  // Anyone may empty their own copy, as long as they claim no new fork for it.
  const credentials = authorize(session, options, length === 0 && fork === target.fork)
  session.hasWritten = true
  await target.truncate(length, () => fork ?? target.fork + 1, credentials)
}

/** Returns the bytes of storage freed. */
export async function clear(session: Session, start: number, end: number): Promise<number> {
  const opening = session.begin('clear on')
  if (opening) await opening
  checkRange(session, start, end, 'clear range')
  const { log, layer } = session
  return log.clear(() => log.held.runs(start, Math.min(end, layer?.shared ?? end)))
}

function authorize(session: Session, options: SignOptions, mayBeUnsigned: boolean): Credentials {
  if (session.readOnly || session.snapshot !== null) {
    throw session.error(
      'SESSION_NOT_WRITABLE',
      `Cannot write to a ${session.readOnly ? 'readonly core' : 'snapshot'}`
    )
  }
  if (session.isOnBranch) return {}
  const credentials = credentialsOf(options.keyPair ?? session.keyPair, options.signature)
  if (credentials.signature || credentials.secretKey) return credentials
  if (mayBeUnsigned || session.log.isDraft) return {}
  throw session.error(
    'SESSION_NOT_WRITABLE',
    'Cannot write to a readonly core: its secret key is not here'
  )
}
