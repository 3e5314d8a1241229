/** `ferrocore import`: makes a feed's folder from a `sleep.dat` file, verifying every byte. */

import type { Command } from 'commander'
import { importArchive } from '../../log/archive-transfer.js'
import { withOutcome } from '../errors.js'
import { expectedKey, keyOption, type SourceOptions } from '../source.js'
import { formatAmount, formatPace } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { print, say } from '../terminal/output.js'
import { withTransfer } from '../terminal/progress.js'

export function defineImport(program: Command, stop: AbortSignal): void {
  program
    .command('import')
    .description("make a feed's folder from a sleep.dat file, verifying every byte")
    .argument('<file>', 'the archive: a file, or an HTTP or HTTPS URL')
    .argument('<dir>', 'the folder to make')
    .addOption(keyOption())
    .addHelpText(
      'after',
      examples(
        'ferrocore import sleep.dat ./copy',
        'ferrocore import https://example.com/sleep.dat ./copy --key KEY'
      )
    )
    .action((file: string, dir: string, options: SourceOptions) => read(file, dir, options, stop))
}

async function read(
  file: string,
  dir: string,
  options: SourceOptions,
  stop: AbortSignal
): Promise<void> {
  const startedAt = performance.now()
  const settings = { key: expectedKey(file, options), signal: stop }
  const { key, length, byteLength, isNew } = await withTransfer((onprogress) =>
    importArchive(file, dir, { ...settings, onprogress })
  ).catch((error: unknown) => {
    throw withOutcome(error, 'Nothing was imported')
  })
  say(`Imported ${formatAmount(length, byteLength)} in ${formatPace(byteLength, startedAt)}`)
  if (isNew) say('A sha256 archive is no Hypercore, so this is a new, writable feed with a new key')
  await print(`${key.toString('hex')}\n`)
}
