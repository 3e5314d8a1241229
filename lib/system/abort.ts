/** Waits that a signal cuts short. */

import { setTimeout as sleep } from 'node:timers/promises'
import { ignore } from '../log/errors.js'

/** Stops waiting for `work` when `stop` aborts, and rejects with its reason. */
export function unlessStopped<T>(work: Promise<T>, stop: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(stop.reason)
    if (stop.aborted) onAbort()
    stop.addEventListener('abort', onAbort)
    work.then(resolve, reject).finally(() => stop.removeEventListener('abort', onAbort))
  })
}

/** Resolves after `milliseconds`, or as soon as `stop` aborts. */
export function rest(milliseconds: number, stop: AbortSignal): Promise<void> {
  return sleep(milliseconds, undefined, { signal: stop }).catch(ignore)
}
