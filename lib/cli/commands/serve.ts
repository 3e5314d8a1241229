/** `ferrocore serve`: the archive server's flags, signals and log. */

import type { Command } from 'commander'
import { ignore } from '../../log/errors.js'
import { formatAddress, type Address } from '../../network/address.js'
import type { ServeOptions } from '../../server/index.js'
import * as parse from '../arguments.js'
import { UsageError } from '../errors.js'
import { bootstrapOption, checkBootstrap } from '../network/swarm-transfer.js'
import { expectedKey, keyOption, type SourceOptions } from '../source.js'
import { examples } from '../terminal/help.js'
import { print, say } from '../terminal/output.js'

interface Options extends SourceOptions, Omit<ServeOptions, 'key' | 'from' | 'bootstrap'> {
  from?: Address[]
  bootstrap?: Address[]
}

export function defineServe(program: Command, stop: AbortSignal): void {
  program
    .command('serve')
    .description('serve a feed or a store to peers and over HTTP, and mirror feeds, until stopped')
    .argument('<source>', "the folder of a feed or a store, or an archive's file or URL")
    .option('--port <port>', 'the TCP port for peers; 0 picks a free one', parse.parsePort, 0)
    .option('--host <host>', 'the address to listen on', parse.parseHost, '127.0.0.1')
    .addOption(keyOption())
    .option('--swarm', 'announce the feeds on Hyperswarm, and find the peers of mirrors there')
    .addOption(bootstrapOption())
    .option('--mirror <file>', 'keep the listed feeds downloaded; SIGHUP rereads the list')
    .option('--from <host:port>', 'a peer to mirror from; may be repeated', parse.parseAddresses)
    .option('--max-bytes <size>', 'pause mirroring at this size, such as 500G', parse.parseSize)
    .option('--http <[host:]port>', 'start the read-only HTTP gateway', parseGateway)
    .option('--max-connections <count>', 'the most peers at once (default: 1024)', parse.parseLimit)
    .option(
      '--max-open-feeds <count>',
      'the most feeds open for peers (default: 20000)',
      parse.parseLimit
    )
    .addHelpText(
      'after',
      examples(
        'ferrocore serve ./feed --port 7000 --host 0.0.0.0',
        'ferrocore serve ./store --swarm --http 8080',
        'ferrocore serve ./store --swarm --mirror keys.txt --max-bytes 500G'
      )
    )
    .action((source: string, options: Options) => run(source, options, stop))
}

function parseGateway(text: string): number | string {
  return text.includes(':') ? formatAddress(parse.parseAddress(text, 0)) : parse.parsePort(text)
}

async function run(source: string, options: Options, stop: AbortSignal): Promise<void> {
  checkBootstrap(options)
  if (options.mirror === undefined && (options.from || options.maxBytes !== undefined)) {
    throw new UsageError(`${options.from ? '--from' : '--max-bytes'} needs --mirror`)
  }
  const settings: ServeOptions = {
    ...options,
    key: expectedKey(source, options),
    from: options.from?.map(formatAddress),
    bootstrap: options.bootstrap?.map(formatAddress),
    log: (event) => say(JSON.stringify(event)),
    signal: stop
  }
  // Loaded only now, so that no other command pays for it.
  const starting = import('../../server/index.js').then(({ serve }) => serve(source, settings))
  // A list that is refused has been logged.
  process.on('SIGHUP', () => void starting.then((server) => server.reload()).catch(ignore))
  const { address, http, closed } = await starting
  const lines = [formatAddress(address), ...(http ? [`http://${formatAddress(http)}`] : [])]
  // Peers are served whether or not anyone reads the addresses.
  await print(`${lines.join('\n')}\n`).catch(ignore)
  await closed
}
