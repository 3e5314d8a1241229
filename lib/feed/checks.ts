/** Checks of the numbers that a handle is given. */

import type { FeedError } from '../log/errors.js'

/** Makes errors that name its feed. */
export interface Complainant {
  error(code: FeedError['code'], message: string): FeedError
}

export function checkIndex(session: Complainant, value: unknown, what: string): void {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return
  throw session.error(
    'ERR_ASSERTION',
    `${what} is invalid: ${String(value)} is not a whole number from 0 up`
  )
}

/** The end of a range may be `Infinity`. */
export function checkRange(session: Complainant, start: unknown, end: unknown, what: string): void {
  checkIndex(session, start, what)
  if (end !== Infinity) checkIndex(session, end, what)
}
