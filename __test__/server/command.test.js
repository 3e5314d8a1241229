// What the command adds to the library: flags, signals and the log.
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { copied } from '../cli/peers.js'
import { failed, file, place, run, start as launch } from '../cli/processes.js'
import { blocks, folder } from '../support/feeds.js'
import { addFeed, hex, nameOf, openStore, start } from './servers.js'

test('it mirrors, rereads on SIGHUP, flushes on SIGTERM, and never shows a key', async (t) => {
  const store = await openStore(t)
  const feeds = [await addFeed(store, blocks(3)), await addFeed(store, blocks(4))]
  const [{ at }, dir] = [await start(t, store), folder(t)]
  // Even the list is named after a key, and lies in the folder that becomes the store.
  const list = join(dir, `${feeds[0].id}.txt`)
  writeFileSync(list, `${feeds[0].id}\n`)
  const flags = ['--mirror', list, '--from', at, '--max-bytes', '1.5 GiB', '--http', '127.0.0.1:0']
  const server = launch(t, 'serve', dir, ...flags)
  const [, url] = await server.shows('stdout', /^127\.0\.0\.1:\d+\n(http:\S+)\n$/)
  await server.shows('stderr', /mirror-synced/)

  writeFileSync(list, `# ours\n${hex(feeds[1].key).slice(1)}\n`)
  server.child.kill('SIGHUP')
  await server.shows('stderr', /mirror-list-error.*Line 2 of/)
  writeFileSync(list, feeds.map(({ id }) => `hyper://${id}/`).join('\r\n'))
  server.child.kill('SIGHUP')
  await server.shows('stderr', /"length":4/)

  let shown = ''
  for (const key of [feeds[0].id, hex(feeds[1].key), feeds[1].id.slice(1)]) {
    for (const path of ['', '/blocks/99', '/nothing', '/sleep.dat']) {
      const reply = await fetch(`${url}/feeds/${key}${path}`)
      shown += [...reply.headers] + (await reply.text())
    }
  }
  shown += await (await fetch(`${url}/metrics`)).text()
  t.regex(shown, /^ferrocore_quota_bytes 1610612736$/m)
  await feeds[1].append('last')
  await copied(feeds[1], 5)
  const { status, stdout, stderr } = await server.stop('SIGTERM')
  t.is(status, 0)

  const events = stderr.trimEnd().split('\n').map(JSON.parse)
  t.deepEqual([events[0].event, events.at(-1).event], ['listening', 'stopped'])
  t.true(events.every(({ time, level }) => Date.parse(time) > 0 && level.length > 0))
  t.true(stderr.includes(nameOf(feeds[1].key)))
  for (const key of feeds.flatMap((feed) => [feed.id, hex(feed.key)]))
    t.false((shown + stdout + stderr).includes(key.slice(2, 30)))
  const copy = (await openStore(t, {}, dir)).get(feeds[1].key)
  t.deepEqual([`${await copy.get(4, { wait: false })}`, copy.rolledBack], ['last', 0])
})

test('a bad list stops it from starting, and creates no store', async (t) => {
  const dir = place(t)
  const result = await run(t, ['serve', dir, '--mirror', file(t, '\n\nabc\n')])
  failed(t, result, 'BAD_ARGUMENT', /Line 3 of/)
  t.false(existsSync(dir))
})

test('a key in the wrong place is not repeated', async (t) => {
  const key = 'ab'.repeat(32)
  for (const args of [[key], [place(t), '--mirror', key], [place(t), '--port', key]]) {
    const { status, stderr } = await run(t, ['serve', ...args])
    t.deepEqual([status > 0, stderr.includes(key)], [true, false], stderr)
  }
})
