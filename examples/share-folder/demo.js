// A tour of share-folder, on a swarm that exists only on this machine.

import { randomBytes } from 'node:crypto'
import { mkdirSync, renameSync, writeFileSync } from 'node:fs'
import createTestnet from 'hyperdht/testnet.js'
import { demo, program, say } from '../kit/demo.js'
import { defer } from '../kit/program.js'

const shareFolder = program(new URL('share-folder.js', import.meta.url))

await demo(async () => {
  const network = await createTestnet(3)
  defer(() => network.destroy())
  process.env.SWARM_BOOTSTRAP = `127.0.0.1:${network.bootstrap[0].port}`

  say('Alice shares a folder with a file of 16 MiB')
  const film = randomBytes(16 << 20)
  mkdirSync('alice')
  writeFileSync('alice/film.raw', film)
  writeFileSync('alice/notes.txt', 'First cut\n')
  const alice = shareFolder.start('share', 'alice')
  const link = await alice.shows(/^hyper:/)

  say('Bob follows it, and seeds it')
  const bob = shareFolder.start('clone', link, 'bob', '--live', '--seed')
  await bob.shows(/^Seeding/)

  say('Alice inserts a few bytes near the start. Bob downloads only the chunks around them')
  writeFileSync(
    'edit',
    Buffer.concat([film.subarray(0, 999), Buffer.from('Hi'), film.subarray(999)])
  )
  renameSync('edit', 'alice/film.raw')
  await bob.shows(/1 changed/)

  say('Alice leaves, and Carol gets the folder from Bob')
  await alice.stop()
  await shareFolder.run('clone', link, '--list')
  await shareFolder.run('clone', link, 'carol')
})
