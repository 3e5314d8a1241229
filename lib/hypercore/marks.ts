/** Mark and sweep: keep the blocks that were read or marked, and clear the rest. */

import { checkRange } from '../feed/checks.js'
import type { Session } from '../feed/session.js'
import { gaps } from '../log/bitfield.js'

/** Blocks to come can be marked too, but the file of marks is as long as its last one. */
const MARKS_AHEAD = 1 << 24

export async function mark(session: Session, start: number, end: number): Promise<void> {
  await session.begin('mark on')
  checkRange(session, start, end, 'mark range')
  const { log } = session
  await log.change((native) => native.mark(start, Math.min(end, log.length + MARKS_AHEAD)))
}

export async function clearMarks(session: Session): Promise<void> {
  await session.begin('mark on')
  await session.log.change((native) => native.clearMarks())
}

export async function sweep(session: Session): Promise<void> {
  await session.begin('sweep')
  if (session.layer) throw session.error('ERR_ASSERTION', 'Cannot sweep a snapshot or a branch')
  const { log } = session
  await log.clear(async () => gaps(await log.gate.call((native) => native.marks()), 0, log.length))
  await clearMarks(session)
}
