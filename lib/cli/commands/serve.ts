/** `ferrocore serve`: lets peers replicate a feed over TCP. */

import { once } from 'node:events'
import { createServer, type AddressInfo, type Socket } from 'node:net'
import type { Command } from 'commander'
import type { Feed } from '../../feed/feed.js'
import { checkReplicable } from '../../log/archive.js'
import { ignore } from '../../log/errors.js'
import { codeOf, describe, failedTo } from '../errors.js'
import { formatAddress, parseHost, parsePort, type Address } from '../network/address.js'
import { hasShakenHands, replicateOver } from '../network/connection.js'
import { watchConflicts } from '../network/faults.js'
import { SOURCE_HELP, keyOption, readSource, type SourceOptions } from '../source.js'
import { formatCount } from '../terminal/format.js'
import { examples } from '../terminal/help.js'
import { print, say } from '../terminal/output.js'

/** A connection that never speaks would otherwise hold its descriptor for good. */
const HANDSHAKE_MS = 30_000
/** A read-only feed could not store what a peer that is ahead has to tell it. */
const UPLOAD_ONLY = { eagerUpgrade: false, allowFork: false }

export function defineServe(program: Command, stop: AbortSignal): void {
  program
    .command('serve')
    .description('let Ferrocore and Hypercore peers replicate a feed over TCP, until stopped')
    .argument('<source>', SOURCE_HELP)
    .requiredOption('--port <port>', 'the port to listen on; 0 picks a free one', parsePort)
    .option('--host <host>', 'the address to listen on', parseHost, '127.0.0.1')
    .addOption(keyOption())
    .addHelpText(
      'after',
      examples(
        'ferrocore serve ./feed --port 7000',
        'ferrocore serve ./feed --port 7000 --host 0.0.0.0'
      )
    )
    .action((source: string, options: Address & SourceOptions) =>
      readSource(source, options, stop, (feed) => serve(feed, options, stop), UPLOAD_ONLY)
    )
}

async function serve(feed: Feed, address: Address, stop: AbortSignal): Promise<void> {
  checkReplicable(feed)
  const sockets = new Set<Socket>()
  const server = createServer((socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)))
    const stream = replicateOver(socket, feed, false)
    const timer = setTimeout(() => hasShakenHands(stream) || socket.destroy(), HANDSHAKE_MS)
    socket.on('close', () => clearTimeout(timer))
  })
  const conflict = watchConflicts(feed)
  const ended = AbortSignal.any([stop, conflict])
  await once(server.listen(address.port, address.host), 'listening').catch((error: unknown) => {
    throw failedTo(`listen on ${formatAddress(address)}`, error)
  })
  const warn = (error: Error): void => say(`ferrocore: ${codeOf(error)}: ${describe(error)}`)
  server.on('error', warn)
  feed.on('storage-error', warn)

  const { address: host, port } = server.address() as AddressInfo
  const bound = formatAddress({ host, port })
  say(`Serving ${formatCount(await feed.count(0, feed.length), 'block')} on ${bound}`)
  // Peers are served whether or not anyone reads the address.
  await print(`${bound}\n`).catch(ignore)

  if (!ended.aborted) await once(ended, 'abort')
  server.close()
  for (const socket of sockets) socket.destroy()
  conflict.throwIfAborted()
}
