// A tour of topic-feed, on a swarm that exists only on this machine.

import createTestnet from 'hyperdht/testnet.js'
import { demo, program, say } from '../kit/demo.js'
import { defer } from '../kit/program.js'

const topicFeed = program(new URL('topic-feed.js', import.meta.url))

await demo(async () => {
  const network = await createTestnet(3)
  defer(() => network.destroy())
  process.env.SWARM_BOOTSTRAP = `127.0.0.1:${network.bootstrap[0].port}`

  say("Bob needs only Alice's public key to watch her status")
  const alice = await topicFeed.run('--home', 'alice', 'whoami')
  const bob = topicFeed.start('--home', 'bob', 'watch', alice, 'status')
  await bob.shows(/^Watching/)

  say('Alice sets it twice, and Bob sees each value')
  await topicFeed.run('--home', 'alice', 'set', 'status', 'sailing', '--at', '2026-03-01')
  await topicFeed.run('--home', 'alice', 'set', 'status', 'ashore', '--at', '2026-06-01')
  await bob.shows(/ashore$/)

  say("Alice is offline now. Bob's copy answers for her, and her signature vouches for it")
  await topicFeed.run('get', alice, 'status')
  await topicFeed.run('get', alice, 'status', '--at', '2026-04-15')
})
