/** The errors of the command line, and how any error reads on one line. */

import { constants } from 'node:os'
import { getSystemErrorMap } from 'node:util'

/** A failure with a stable code. */
export class CommandError extends Error {
  constructor(
    readonly code: string,
    message: string
  ) {
    super(message)
  }
}

/** The command was not written as it must be. */
export class UsageError extends CommandError {
  constructor(message: string) {
    super('BAD_ARGUMENT', message)
  }
}

/** A signal stopped the command before it was done. */
export class Interrupted extends CommandError {
  /** What a shell reports for a process that the signal killed. */
  readonly status: number

  constructor(signal: NodeJS.Signals) {
    super('INTERRUPTED', `Stopped by ${signal}`)
    this.status = 128 + constants.signals[signal]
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
export function failedTo(action: string, error: unknown): CommandError {
  // A name with several addresses fails once for each.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error
  const { errno = 0 } = cause as NodeJS.ErrnoException
  const reason = getSystemErrorMap().get(errno)?.[1] ?? describe(cause)
  return new CommandError(codeOf(cause), `Cannot ${action}: ${reason}`)
}

/** Adds a sentence on where the failure leaves the user. */
export function withOutcome(error: unknown, outcome: string): CommandError {
  const result = error instanceof CommandError ? error : new CommandError(codeOf(error), '')
  result.message = `${describe(error).replace(/\.$/, '')}. ${outcome}`
  return result
}
