/** Turns Ctrl-C and SIGTERM into a request to stop, and a second one into the end of the process. */

import { Interrupted } from '../errors.js'

export { unlessStopped } from '../../system/abort.js'

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

export function watchSignals(): AbortSignal {
  const controller = new AbortController()
  const onSignal = (signal: NodeJS.Signals): void => {
    if (!controller.signal.aborted) return controller.abort(new Interrupted(signal))
    // `process.exit` waits for threads that may be stuck in I/O. The default action does not.
    process.off(signal, onSignal)
    process.kill(process.pid, signal)
  }
  for (const signal of SIGNALS) process.on(signal, onSignal)
  return controller.signal
}
