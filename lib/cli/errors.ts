/** The errors of the command line. */

import { constants } from 'node:os'
import { Failure as CommandError, codeOf, describe, failedTo } from '../system/errors.js'

export { CommandError, codeOf, describe, failedTo }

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

/** Adds a sentence on where the failure leaves the user. */
export function withOutcome(error: unknown, outcome: string): CommandError {
  const result = error instanceof CommandError ? error : new CommandError(codeOf(error), '')
  result.message = `${describe(error).replace(/\.$/, '')}. ${outcome}`
  return result
}
