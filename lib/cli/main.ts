#!/usr/bin/env node
/** The `ferrocore` command: it runs one subcommand, and turns its outcome into an exit status. */

import { createRequire } from 'node:module'
import { Command, CommanderError } from 'commander'
import { withoutKeys } from '../log/redact.js'
import { defineAppend } from './commands/append.js'
import { defineCat } from './commands/cat.js'
import { defineClone } from './commands/clone.js'
import { defineExport } from './commands/export.js'
import { defineImport } from './commands/import.js'
import { defineInfo } from './commands/info.js'
import { defineMigrate } from './commands/migrate.js'
import { defineServe } from './commands/serve.js'
import { defineVerify } from './commands/verify.js'
import { Interrupted, UsageError, codeOf, describe } from './errors.js'
import { examples } from './terminal/help.js'
import { ClosedPipe, drain, say } from './terminal/output.js'
import { watchSignals } from './terminal/signals.js'

const COMMANDS = [
  defineAppend,
  defineCat,
  defineInfo,
  defineVerify,
  defineServe,
  defineClone,
  defineExport,
  defineImport,
  defineMigrate
]

function createProgram(stop: AbortSignal): Command {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string }
  const program = new Command('ferrocore')
    .description('Signed, append-only feeds that Hypercore peers can replicate.')
    .version(version)
    .exitOverride()
    .configureOutput({ outputError: () => {} })
    .addHelpText(
      'after',
      examples(
        'ferrocore append ./feed video.mp4',
        'ferrocore serve ./feed --port 7000',
        'ferrocore clone KEY ./copy --from 127.0.0.1:7000',
        'ferrocore cat ./copy > video.mp4'
      )
    )
  for (const define of COMMANDS) define(program, stop)
  return program
}

/** Tells the user what went wrong, and gives the exit status. */
function report(error: unknown): number {
  if (error instanceof ClosedPipe) return 0
  if (error instanceof CommanderError) {
    if (error.exitCode === 0) return 0
    // Without a command, the help has been shown and says it all.
    if (error.code === 'commander.help') return 2
    return report(new UsageError(error.message.replace(/^error: /, '')))
  }
  say(`ferrocore: ${codeOf(error)}: ${withoutKeys(describe(error))}`)
  if (error instanceof Interrupted) return error.status
  return error instanceof UsageError ? 2 : 1
}

process.on('uncaughtException', (error) => process.exit(report(error) || 1))

const stop = watchSignals()
const status = await createProgram(stop)
  .parseAsync()
  .then(() => 0, report)
// After an interruption, nobody may be reading what is left to write.
if (!stop.aborted) await drain()
process.exit(status)
