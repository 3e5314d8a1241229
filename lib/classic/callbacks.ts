/** From promises to callbacks, and from our errors to those that Hypercore 9's callers look for. */

import { coded, ignore, type FeedError } from '../log/errors.js'

/** Called once, with an error or else with results. */
export type Callback<Results extends unknown[] = []> = (
  error: Error | null,
  ...results: Partial<Results>
) => void

/** Callers compare these messages, so they are Hypercore 9's to the letter. */
const MESSAGES = {
  BLOCK_NOT_AVAILABLE: 'Block not downloaded',
  ECANCELED: 'Download was cancelled',
  ETIMEDOUT: 'ETIMEDOUT',
  REQUEST_CANCELLED: 'Request cancelled',
  SESSION_CLOSED: 'Feed is closed',
  SESSION_NOT_WRITABLE: 'This feed is not writable. Did you create it?',
  STORAGE_EMPTY: 'No hypercore is stored here'
}

export function failure(code: keyof typeof MESSAGES): Error
export function failure(code: string, message: string): Error
export function failure(code: string, message = MESSAGES[code as keyof typeof MESSAGES]): Error {
  return Object.assign(new Error(message), { code })
}

/** Calls back outside the promise, so that what the callback throws is not swallowed by it. */
export function callBack<Results extends unknown[]>(
  work: Promise<Results | void>,
  callback: Callback<Results> | undefined
): void {
  if (callback && typeof callback !== 'function') {
    work.catch(ignore)
    throw coded('BAD_ARGUMENT', 'The callback must be a function')
  }
  work.then(
    (results) => callback && process.nextTick(callback, null, ...(results ?? [])),
    (error) => callback && process.nextTick(callback, translate(error))
  )
}

/** Takes apart arguments that end in a callback, and may leave out any before it. */
export function withCallback<Given extends unknown[], Results extends unknown[]>(
  args: [...Given, Callback<Results>] | unknown[]
): [given: Partial<Given>, callback: Callback<Results> | undefined] {
  const position = args.findIndex((arg) => typeof arg === 'function')
  const given = position === -1 ? args : args.slice(0, position)
  return [
    given.map((arg) => arg ?? undefined) as Partial<Given>,
    args[position] as Callback<Results>
  ]
}

function translate(error: FeedError): Error {
  const { code, message } = error
  if (code === 'REQUEST_TIMEOUT') return failure('ETIMEDOUT')
  if (code === 'SESSION_CLOSED' || code === 'STORAGE_EMPTY') return failure(code)
  if (message.includes('Another Hypercore'))
    return failure(code, 'Another hypercore is stored here')
  return error
}
