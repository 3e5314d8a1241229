/** Failures around the feeds, of files and sockets, and how any error reads on one line. */

import { getSystemErrorMap } from 'node:util'

/** A failure with a stable code. */
export class Failure extends Error {
  constructor(
    readonly code: string,
    message: string
  ) {
    super(message)
  }
}

export function codeOf(error: unknown): string {
  const code = (error as { code?: unknown } | null)?.code
  return typeof code === 'string' ? code : 'INTERNAL_ERROR'
}

/** The message on one line, without the code that some errors repeat in it. */
export function describe(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error)
  const prefix = `${codeOf(error)}: `
  return message.slice(message.startsWith(prefix) ? prefix.length : 0).replace(/\s*[\r\n]\s*/g, ' ')
}

/** Puts a system error in plain words, after what was being tried. */
export function failedTo(action: string, error: unknown): Failure {
  // A name with several addresses fails once for each.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error
  const { errno = 0 } = cause as NodeJS.ErrnoException
  const reason = getSystemErrorMap().get(errno)?.[1] ?? describe(cause)
  return new Failure(codeOf(cause), `Cannot ${action}: ${reason}`)
}
