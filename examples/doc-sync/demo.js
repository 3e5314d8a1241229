// A tour of doc-sync, with a hub on this machine.

import { readFileSync, writeFileSync } from 'node:fs'
import { demo, program, say } from '../kit/demo.js'

const docSync = program(new URL('doc-sync.js', import.meta.url))
const manifest = new URL(import.meta.resolve('ferrocore/package.json'))
const { bin } = JSON.parse(readFileSync(manifest, 'utf8'))
const ferrocore = program(new URL(bin.ferrocore, manifest), {
  name: 'ferrocore',
  hide: /"level":"info"/
})

/** @param {string} home */
const as =
  (home) =>
  (/** @type {string[]} */ ...args) =>
    docSync.run('--home', home, ...args)
const [alice, bob, carol] = ['alice', 'bob', 'carol'].map(as)

await demo(async () => {
  say('Alice and Bob each have a feed, and edit offline')
  const keys = [await alice('whoami'), await bob('whoami')]
  await alice('change', 'title=Picnic', 'food+=bread')
  await alice('change', 'food+=cheese')
  await bob('change', 'place=Beach')

  say('A hub keeps both feeds. It can sign for neither')
  writeFileSync('writers.txt', keys.join('\n'))
  const server = ferrocore.start('serve', 'hub', '--mirror', 'writers.txt')
  const hub = await server.shows(/^127\.0\.0\.1:\d+$/)

  say('Bob pushes. Alice pulls, and pushes with a snapshot')
  await bob('push', hub)
  await alice('follow', keys[1])
  await alice('pull', hub)
  await alice('snapshot')
  await alice('push', hub)

  say('Carol is new, and starts from that snapshot')
  await carol('follow', ...keys)
  await carol('pull', hub)
})
