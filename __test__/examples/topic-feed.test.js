// The topic-feed example, as processes on a loopback swarm.
import test from 'ava'
import { createStock, Stock11 } from '../support/feeds.js'
import { commandOnSwarm, install } from './examples.js'

const dir = install(test, 'topic-feed', { demoEnding: /--at 2026-04-15\n.* sailing\n/ })

async function setUp(t) {
  const command = await commandOnSwarm(t, dir)
  return { command, user: (await command.run(['whoami'])).stdout }
}

test.serial(
  'a watcher sees each value, and answers as of any time without the writer',
  async (t) => {
    const { command, user } = await setUp(t)
    const watcher = command.start('--home', 'watcher', 'watch', user, 'mood')
    await watcher.shows('stderr', /Watching/)
    const hundreds = Array.from({ length: 500 }, (_, index) => `n${index}`)
    await command.run(['set', 'mood', '--at', '2026-01-01'], hundreds.join('\n'))
    await command.run(['set', 'mood', 'calm', '--at', '2026-02-01T12:00Z'])
    await command.run(['set', 'mood', 'now'])
    const { input } = await watcher.shows('stdout', / now\n/)
    t.deepEqual(input.match(/\S+$/gm), [...hundreds, 'calm', 'now'])

    const get = (...flags) => command.run(['get', user, 'mood', ...flags])
    const latest = await get()
    t.regex(latest.stdout, / now$/)
    t.regex(latest.stderr, /Downloaded 1 of 502/)
    t.is((await get('--at', '2026-02-01T12:00Z')).stdout, '2026-02-01T12:00:00.000Z calm')
    const earlier = await get('--at', '2026-02-01T11:59:59.999Z')
    t.is(earlier.stdout, '2026-01-01T00:00:00.000Z n499')
    t.true(+/Downloaded (\d+)/.exec(earlier.stderr)[1] <= 9)
    await command.fails(['get', user, 'mood', '--at', '2025-12-31'], /no value yet at that time/)
  }
)

test.serial('stock Hypercore reads a topic by the key that a stranger derives', async (t) => {
  const { command, user } = await setUp(t)
  const writer = command.start('set', 'news', '--serve')
  writer.child.stdin.write('old\nfresh\n')
  await writer.shows('stdout', /fresh/)
  const keyOf = async (topic) =>
    (await command.run(['--home', 'stranger', 'key', user, topic])).stdout
  const key = await keyOf('news')
  t.not(key, await keyOf('sport'))

  const stock = await createStock(t, Stock11, key, { valueEncoding: 'json' })
  await command.join(stock, stock.discoveryKey)
  t.like(await stock.get(1), { value: 'fresh' })
  t.is(stock.manifest.signers[0].publicKey.toString('hex'), user)

  const watcher = command.start('--home', 'watcher', 'watch', user, 'news')
  t.regex((await watcher.shows('stdout', /^.*\n/))[0], / fresh\n/)
})

test.serial('a value that no peer took is kept, and bad input is refused', async (t) => {
  const { command, user } = await setUp(t)
  const set = (time) => ['set', 'mood', 'x', '--at', time, '--timeout', 0.1]
  await command.fails(set('2026-05-01'), /No peer was found.*stored here/)
  await command.fails(set('2026-04-01'), /already has a later value, of 2026-05-01/)
  await command.fails(set('yesterday'), /"yesterday" is not a time/)
  await command.fails(['get', user, 'mood', '--timeout', 0.1], /No peer was found/)
  await command.fails(['get', 'alice', 'mood'], /"alice" is not a key/)
})
