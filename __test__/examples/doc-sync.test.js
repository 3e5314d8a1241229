// The doc-sync example, as processes around a hub on loopback.
import test from 'ava'
import { writeFileSync } from 'node:fs'
import { start } from '../cli/processes.js'
import { commandIn, install } from './examples.js'

const dir = install(test, 'doc-sync', { demoEnding: /"place":"Beach".*\n {2}Downloaded 2 of 4/ })

function member(command, name) {
  const at = (args) => ['--home', name, ...args]
  return {
    run: (args, input) => command.run(at(args), input),
    fails: (args, pattern) => command.fails(at(args), pattern),
    start: (...args) => command.start(...at(args)),
    async document(args, input) {
      return JSON.parse((await this.run(args, input)).stdout)
    }
  }
}

const each = (writers, args) => Promise.all(writers.map((writer) => writer.document(args)))

/** Writers who follow one another, and a hub that mirrors them. */
async function setUp(t, ...names) {
  const command = commandIn(t, dir)
  const writers = names.map((name) => member(command, name))
  const keys = await Promise.all(writers.map(async ({ run }) => (await run(['whoami'])).stdout))
  writeFileSync(command.path('writers'), keys.join('\n'))
  const server = start(t, 'serve', command.path('hub'), '--mirror', command.path('writers'))
  await Promise.all(writers.map(({ run }) => run(['follow', ...keys])))
  const [hub] = await server.shows('stdout', /127\.0\.0\.1:\d+(?=\n)/)
  return { command, writers, keys, hub, server }
}

test.serial('three writers converge after editing offline', async (t) => {
  const { command, writers, keys, hub } = await setUp(t, 'alice', 'bob', 'carol')
  const [alice, bob, carol] = writers
  await alice.run(['change', 'food=["bread"]', 'draft=true'])
  await alice.run(['push', hub])
  await each([bob, carol], ['pull', hub])

  await Promise.all([
    alice.run(['change', 'food+=figs', 'title=Lunch', '--snapshot-every', 2]),
    bob.run(['change', 'food+=tea', 'title=Picnic']),
    carol.run(['change', 'food+=jam', 'draft=', 'guests=3'])
  ])
  await Promise.all(writers.map(({ run }) => run(['push', hub])))
  const [merged, ...others] = await each(writers, ['pull', hub])

  t.deepEqual(others, [merged, merged])
  const { food, title, ...rest } = merged
  t.deepEqual(food.toSorted(), ['bread', 'figs', 'jam', 'tea'])
  t.true(['Lunch', 'Picnic'].includes(title))
  t.deepEqual(rest, { guests: 3 })

  const partial = member(command, 'partial')
  await partial.run(['follow', keys[2]])
  t.regex((await partial.run(['pull', hub])).stderr, /Some changes are held back/)
})

test.serial('a newcomer starts from a snapshot, and does not download the history', async (t) => {
  const { command, writers, keys, hub } = await setUp(t, 'alice', 'bob')
  const [alice, bob] = writers
  const counts = Array.from({ length: 400 }, (_, index) => `count=${index}`)
  await bob.run(['change', '--snapshot-every', 1000], counts.join('\n'))
  await bob.run(['push', hub])
  const history = (await alice.run(['pull', hub])).stderr
  await alice.run(['change', '--snapshot-every', 3], 'a=1\nb=2\nc=3\ncount=done')
  await alice.run(['push', hub])

  const newcomer = member(command, 'newcomer')
  await newcomer.run(['follow', ...keys])
  const { stdout, stderr } = await newcomer.run(['pull', hub])
  t.log({ history, newcomer: stderr })
  t.deepEqual(JSON.parse(stdout), { a: 1, b: 2, c: 3, count: 'done' })
  // Alice's snapshot and her change after it, and the last block of Bob's feed.
  t.regex(stderr, /Downloaded 3 of 405 blocks/)
  const bytesOf = (report) => +/(\d+) bytes/.exec(report)[1]
  t.true(bytesOf(stderr) < bytesOf(history) / 5)
  t.like(await newcomer.document(['change', 'd=4']), { count: 'done', d: 4 })
})

test.serial('subscribers see each edit, and outlive a bad one but not the hub', async (t) => {
  const { writers, hub, server } = await setUp(t, 'alice', 'bob')
  const [alice, bob] = writers.map((writer) => writer.start('subscribe', hub))
  alice.child.stdin.write('ping=1\n')
  await bob.shows('stdout', /\{"ping":1\}/)
  bob.child.stdin.write('nonsense\nping+=2\npong=2\n')
  await alice.shows('stdout', /\{"ping":1,"pong":2\}/)
  await bob.shows('stderr', /"nonsense" is not name=value.*\n.*ping, which is not a list/)

  await server.stop('SIGTERM')
  const [{ status, stderr }] = await Promise.all([alice.done, bob.done])
  t.is(status, 1)
  t.regex(stderr, /^error: The hub at /)
  t.deepEqual(await writers[0].document(['show']), { ping: 1, pong: 2 })
})

test.serial('bad input is refused with its cause, and changes nothing', async (t) => {
  const { command, writers, hub } = await setUp(t, 'alice')
  const [alice] = writers
  await alice.fails(['change', 'n=1', 'n+=2'], /n, which is not a list/)
  t.deepEqual(await alice.document(['show']), {})
  await alice.fails(['pull', hub], /follow a writer first/)
  await alice.fails(['push', 'nowhere'], /"nowhere" is not HOST:PORT/)
  await member(command, 'stranger').fails(['push', hub, '--timeout', 0.2], /on its list\?/)
})
