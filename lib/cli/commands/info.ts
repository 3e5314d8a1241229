/** `ferrocore info`: prints a feed's key and figures. */

import type { Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { SOURCE_HELP, keyOption, readSource, type SourceOptions } from '../source.js'
import { examples } from '../terminal/help.js'
import { print } from '../terminal/output.js'

interface Options {
  json?: boolean
}

export function defineInfo(program: Command, stop: AbortSignal): void {
  program
    .command('info')
    .description("print a feed's key, its size, and how much of it is held")
    .argument('<source>', SOURCE_HELP)
    .option('--json', 'print one JSON object')
    .addOption(keyOption())
    .addHelpText(
      'after',
      examples('ferrocore info ./feed', 'ferrocore info ./feed --json | jq -r .key')
    )
    .action((source: string, options: Options & SourceOptions) =>
      readSource(source, options, stop, (feed) => info(feed, options))
    )
}

async function info(feed: Feed, { json }: Options): Promise<void> {
  const facts = {
    // A static feed has no key until it is finalized.
    key: feed.key?.toString('hex') ?? null,
    discoveryKey: feed.discoveryKey?.toString('hex') ?? null,
    format: feed.format,
    length: feed.length,
    byteLength: feed.byteLength,
    blocksHeld: await feed.count(0, feed.length),
    contiguousLength: feed.contiguousLength,
    fork: feed.fork,
    hash: feed.hashType,
    // This handle is read-only, so its own `writable` says nothing of the folder.
    writable: Boolean(feed.keyPair?.secretKey)
  }
  const rows = Object.entries(facts).map(([name, value]) => name.padEnd(18) + (value ?? 'unknown'))
  await print(`${json ? JSON.stringify(facts) : rows.join('\n')}\n`)
}
