// `serve` and `clone` with SLEEP folders and peers of Hypercore 9.
import { once } from 'node:events'
import test from 'ava'
import { blocks } from '../support/feeds.js'
import { Stock9, call, openClassic, ram } from '../support/stock-9.js'
import { dial, listen, serve } from './peers.js'
import { blocksIn, failed, place, run } from './processes.js'

function replicate(feed, socket, isInitiator) {
  const stream = feed.replicate(isInitiator).on('error', () => {})
  return socket.pipe(stream).pipe(socket) && stream
}

async function stockSeeder(t) {
  const feed = await openClassic(t, Stock9, ram)
  await call(feed, 'append', blocks(300))
  const { address } = await listen(t, (socket) => replicate(feed, socket, false))
  return { key: feed.key.toString('hex'), address }
}

test('a feed is cloned from stock 9, and served to it again', async (t) => {
  const [{ key, address }, dir] = [await stockSeeder(t), place(t)]
  t.like(await run(t, ['clone', `dat://${key}`, dir, '--from', address, '--format', 'sleep']), {
    status: 0
  })
  t.deepEqual(await blocksIn(t, dir), blocks(300))
  t.like(await run(t, ['clone', key, dir, '--from', address]), { status: 0 })

  const copy = await openClassic(t, Stock9, ram, key)
  replicate(copy, dial(t, (await serve(t, dir)).port), true)
  await once(copy, 'sync')
  t.deepEqual(await call(copy, 'getBatch', 0, 300), blocks(300))
})

test('a clone from stock 9 says when the format or the key is wrong', async (t) => {
  const { key, address } = await stockSeeder(t)
  const clone = (...args) => run(t, ['clone', ...args, place(t), '--from', address, '--timeout', 2])
  const [unsaid, mistyped] = await Promise.all([
    clone(key),
    clone('--format', 'sleep', '1'.repeat(64))
  ])
  t.regex(unsaid.stderr, /--format sleep/)
  failed(t, mistyped, 'FEED_NOT_FOUND')
})
