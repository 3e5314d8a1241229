import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import test from 'ava'
import Hypercore from 'ferrocore'
import { Stock11, blocks, connect, create, createStock, open } from '../support/feeds.js'
import { copied, listen, replicate, seed, seedUpTo, serve } from './peers.js'
import { CLI, blocksIn, failed, launch, place, run, start, stored } from './processes.js'

const MiB = 1 << 20
const hex = ({ key }) => key.toString('hex')
const clone = (t, key, dir, { address }, ...more) =>
  run(t, ['clone', key, dir, '--from', address, ...more])

async function writer(t, values, ...args) {
  const feed = await create(t, ...args)
  await feed.append(values)
  return feed
}

test('a served feed is cloned', async (t) => {
  const [{ dir, key }, copy] = [await stored(t, blocks(5000)), place(t)]
  const { status, stdout, stderr } = await clone(t, key.toUpperCase(), copy, await serve(t, dir))
  t.deepEqual([status, stdout], [0, ''])
  t.regex(stderr, /^Cloned 5000 blocks .*B\/s\n$/)
  t.deepEqual(await blocksIn(t, copy), blocks(5000))
})

test('a part of a feed is cloned, and a range past its end is an error', async (t) => {
  const [feed, dir] = [await writer(t, blocks(100)), place(t)]
  await feed.clear(0, 10)
  const seeder = await seed(t, feed)
  t.regex((await clone(t, feed.id, dir, seeder, '--start', 98)).stderr, /^Cloned 2 of 100 blocks/)
  t.like(await clone(t, feed.id, dir, seeder, '--start', 20, '--end', 23), { status: 0 })
  failed(t, await clone(t, feed.id, dir, seeder, '--start', 50, '--end', 101), 'OUT_OF_RANGE')
  const expected = blocks(100).filter((_, index) => (index >= 20 && index < 23) || index >= 98)
  t.deepEqual((await blocksIn(t, dir)).filter(Boolean), expected)
})

test('a feed whose last block is short is cloned', async (t) => {
  const [feed, dir] = [await writer(t, [randomBytes(65536), randomBytes(38864)]), place(t)]
  t.like(await clone(t, hex(feed), dir, await seed(t, feed)), { status: 0 })
})

test('a feed is cloned from stock 11 by its link, and later brought up to date', async (t) => {
  const [stock, dir] = [await createStock(t, Stock11), place(t)]
  const seeder = await seed(t, stock)
  for (const length of [0, 50, 200]) {
    await stock.append(blocks(length).slice(stock.length))
    t.like(await clone(t, `pear://${stock.id}/`, dir, seeder), { status: 0 })
    t.deepEqual(await blocksIn(t, dir), blocks(length))
  }
})

test('an empty feed is cloned, over IPv6 where there is any', async (t) => {
  const [feed, dir] = [await create(t), place(t)]
  const seeder = await seed(t, feed, '::1').catch(() => seed(t, feed))
  t.like(await clone(t, feed.id, dir, seeder), { status: 0 })
  t.deepEqual(await blocksIn(t, dir), [])
})

test('a refused connection leaves no folder behind', async (t) => {
  const [closed, dir] = [await listen(t, () => {}), place(t)]
  await once(closed.server.close(), 'close')
  failed(t, await clone(t, 'ab'.repeat(32), dir, closed), 'ECONNREFUSED', /Cannot connect to/)
  t.false(existsSync(dir))
})

const strangers = [
  ['a web server', 'NOT_A_PEER', (t) => listen(t, (s) => s.resume().end('HTTP/1.1 400\r\n\r\n'))],
  ['a silent server', 'REQUEST_TIMEOUT', (t) => listen(t, () => {}), '--timeout', 2],
  ['a peer with another feed', 'FEED_NOT_FOUND', async (t) => seed(t, await create(t))],
  [
    'stock 11 with another feed',
    'FEED_NOT_FOUND',
    async (t) => seed(t, await createStock(t, Stock11)),
    '--live'
  ]
]
for (const [name, code, setUp, ...options] of strangers) {
  test(`${name} is an error that leaves no folder behind`, async (t) => {
    const dir = place(t, 'nested')
    failed(t, await clone(t, 'ab'.repeat(32), dir, await setUp(t), ...options), code)
    t.false(existsSync(dirname(dir)))
  })
}

const breaks = [
  ['a dropped connection', 'CONNECTION_LOST', 1, (seeder) => seeder.drop()],
  ['Ctrl-C', 'INTERRUPTED', 130, (_, child) => child.kill('SIGINT')]
]
for (const [name, code, status, cause] of breaks) {
  test(`a clone resumes after ${name}`, async (t) => {
    const values = Array.from({ length: 256 }, () => randomBytes(65536))
    const [feed, dir] = [await writer(t, values), place(t)]
    const seeder = await seedUpTo(t, feed, 10 * MiB)
    const { child, done } = start(
      t,
      'clone',
      hex(feed),
      dir,
      '--from',
      seeder.address,
      '--timeout',
      100
    )
    // Only 8 MiB are asked for at a time, so a later upload shows that some has been stored.
    await new Promise((resolve) => feed.on('upload', (index) => index >= 160 && resolve()))
    cause(seeder, child)
    failed(t, await done, code, /holds [1-9]\d* of 256 blocks.*again to resume/, status)

    const missing = (await blocksIn(t, dir)).filter((block) => block === null).length
    let uploads = 0
    feed.on('upload', () => uploads++)
    t.like(await clone(t, hex(feed), dir, await seed(t, feed)), { status: 0 })
    t.is(uploads, missing)
    t.true(Buffer.concat(await blocksIn(t, dir)).equals(Buffer.concat(values)))
  })
}

// Only the timeout tells this case from a slow peer, so no other test may slow the peer down.
test.serial('a peer that lacks blocks is an error, and what it has is kept', async (t) => {
  const [feed, dir] = [await writer(t, blocks(10)), place(t)]
  await feed.clear(4, 6)
  await feed.flush()
  const result = await clone(t, hex(feed), dir, await seed(t, feed), '--timeout', 2)
  failed(t, result, 'BLOCK_NOT_AVAILABLE', /lacks block 4 .*holds 8 of 10/)
})

test('a peer that is behind the copy is fine', async (t) => {
  const feed = await writer(t, blocks(4))
  const behind = await create(t, feed.key)
  const disconnect = connect(t, feed, behind)
  await behind.download({ end: 4 }).done()
  await disconnect()
  await feed.append(blocks(4))
  const dir = place(t)
  await clone(t, hex(feed), dir, await seed(t, feed))
  t.regex((await clone(t, hex(feed), dir, await seed(t, behind))).stderr, /^Cloned 8 blocks/)
})

test('a copy is brought over to a newer fork', async (t) => {
  const [feed, dir] = [await writer(t, blocks(8)), place(t)]
  const seeder = await seed(t, feed)
  await clone(t, hex(feed), dir, seeder)
  await feed.truncate(3)
  await feed.append('new block')
  t.like(await clone(t, hex(feed), dir, seeder), { status: 0 })
  t.deepEqual(await blocksIn(t, dir), [...blocks(3), Buffer.from('new block')])
})

test('data that does not verify is an error', async (t) => {
  const { dir, key } = await stored(t, blocks(8))
  writeFileSync(join(dir, 'data'), readFileSync(join(dir, 'data')).fill('!', 30, 31))
  const seeder = await seed(t, await open(t, Hypercore, dir))
  failed(t, await clone(t, key, place(t), seeder), 'INVALID_[A-Z]+', /does not verify/)
})

test('a writer with two histories is an error', async (t) => {
  const [feed, dir] = [await writer(t, blocks(4)), place(t)]
  const twin = await writer(t, blocks(6, 'other'), { keyPair: feed.keyPair })
  await clone(t, hex(feed), dir, await seed(t, feed))
  failed(t, await clone(t, hex(feed), dir, await seed(t, twin)), '(FEED_CONFLICT|INVALID_[A-Z]+)')
})

test('a disk that refuses writes is an error', async (t) => {
  const feed = await writer(t, Array(64).fill(Buffer.alloc(65536)))
  const command = [CLI, 'clone', hex(feed), place(t), '--from', (await seed(t, feed)).address]
  const limited = ['-c', 'ulimit -f 1000; exec "$@"', 'sh', process.execPath, ...command]
  failed(t, await launch(t, 'sh', limited).done, 'WRITE_FAILED')
})

test('a folder that holds another feed is left alone', async (t) => {
  const [{ dir }, feed] = [await stored(t, blocks(2)), await create(t)]
  failed(t, await clone(t, hex(feed), dir, await seed(t, feed)), 'STORAGE_CONFLICT')
  t.deepEqual(await blocksIn(t, dir), blocks(2))
})

test('a live clone follows appends and truncations, and reconnects', async (t) => {
  const [feed, dir] = [await writer(t, blocks(3)), place(t)]
  let refusals = 0
  const seeder = await listen(t, (socket) =>
    refusals-- > 0 ? socket.destroy() : replicate(feed, socket, false)
  )
  const live = start(t, 'clone', hex(feed), dir, '--from', seeder.address, '--live')
  await copied(feed, 3)
  await feed.truncate(2)
  await feed.append(blocks(3, 'forked'))
  await copied(feed, 5)
  await live.shows('stderr', /Following/)
  refusals = 1
  seeder.drop()
  await live.shows('stderr', /again in 0\.25 s\n.*again in 0\.5 s\n/)
  await feed.append('later')
  await copied(feed, 6)
  t.like(await live.stop('SIGINT'), { status: 0 })
  t.deepEqual(await blocksIn(t, dir), [...blocks(2), ...blocks(3, 'forked'), Buffer.from('later')])
})
