// The share-folder command: its verbs and flags.

import { Option, program } from 'commander'
import { parseAddress, parseSeconds } from '../kit/arguments.js'
import { run } from '../kit/program.js'
import { clone, list } from './clone.js'
import { parseLink } from './link.js'
import { share } from './share.js'

program
  .name('share-folder')
  .description('Share a folder by a link, peer to peer')
  .option('--timeout <seconds>', 'how long to go without a peer', parseSeconds, 30)
  .addOption(
    new Option('--bootstrap <host:port>', 'a node of a private swarm')
      .env('SWARM_BOOTSTRAP')
      .argParser(parseAddress)
  )

program
  .command('share')
  .description('print a link to a folder, and serve it and its changes until Ctrl-C')
  .argument('<dir>')
  .option('--static', 'print a link to the folder as it is now, which can never change')
  .action((dir, _, command) => share(dir, command.optsWithGlobals()))

program
  .command('clone')
  .description('download a folder, or bring a clone up to date')
  .argument('<link>', 'what share printed', parseLink)
  .argument('[dir]')
  .addOption(new Option('--list', 'only print the files').conflicts(['live', 'seed']))
  .option('--live', 'follow changes until Ctrl-C')
  .option('--seed', 'keep every version, and serve them until Ctrl-C')
  .action((link, dir, _, command) => {
    const options = command.optsWithGlobals()
    if (options.list) return list(link, options)
    if (dir === undefined) throw new Error('Give a folder to clone into, or --list')
    return clone(link, dir, options)
  })

await run(() => program.parseAsync())
