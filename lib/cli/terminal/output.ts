/** Data goes to standard output, and messages to standard error. */

import { ignore } from '../../log/errors.js'
import { codeOf, failedTo } from '../errors.js'

/** The reader of standard output has had enough, which is no failure. */
export class ClosedPipe extends Error {}

// A failed write of data reaches its caller, and a failed message has nowhere to be reported.
process.stdout.on('error', ignore)
process.stderr.on('error', ignore)

/** Resolves once the system has taken `data`, so that a slow reader slows the writer. */
export function print(data: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error) => {
      if (!error) resolve()
      else if (['EPIPE', 'ECONNRESET'].includes(codeOf(error))) reject(new ClosedPipe())
      else reject(failedTo('write to standard output', error))
    })
  })
}

export function say(message: string): void {
  // A progress bar may be on the line.
  const erase = process.stderr.isTTY ? '\r\x1b[K' : ''
  process.stderr.write(`${erase}${message}\n`)
}

/** Resolves once exiting would cut nothing short. */
export async function drain(): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    if (stream.writableLength > 0) await new Promise((resolve) => stream.write('', resolve))
  }
}
