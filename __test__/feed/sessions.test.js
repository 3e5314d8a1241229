import test from 'ava'
import { once } from 'node:events'
import Hypercore, { Feed, Store } from 'ferrocore'
import { blocks, collect, connect, create, folder, open } from '../support/feeds.js'

test('the feed stays open until its last strong handle closes', async (t) => {
  const path = folder(t)
  const feed = new Feed(path)
  const session = feed.session({ valueEncoding: 'utf-8' })
  const weak = feed.session({ weak: true })
  await feed.append('a')
  await feed.close()
  t.is(await session.get(0), 'a')
  await t.throwsAsync(new Feed(path).ready(), { code: 'ELOCKED' })
  await session[Symbol.asyncDispose]()
  t.true(weak.closed)
  t.is((await open(t, Feed, path)).length, 1)
})

test('exclusive sessions take turns', async (t) => {
  const feed = await create(t)
  const order = []
  await Promise.all(
    [0, 1, 2].map(async (number) => {
      const session = feed.session({ exclusive: true })
      await session.ready()
      order.push(`in ${number}`)
      await session.append('a')
      order.push(`out ${number}`)
      await session.close()
    })
  )
  t.deepEqual(order, ['in 0', 'out 0', 'in 1', 'out 1', 'in 2', 'out 2'])
})

test('a session that waits for its exclusive turn can be closed', async (t) => {
  const feed = await create(t)
  const [first, second, third] = [0, 1, 2].map(() => feed.session({ exclusive: true }))
  await first.ready()
  await second.close()
  await t.throwsAsync(second.ready(), { code: 'SESSION_CLOSED' })
  t.false(third.opened)
  await first.close()
  await third.ready()
  await third.close()
})

test('a failed opening settles the weak sessions of it too', async (t) => {
  const feed = new Hypercore(folder(t), { encryptionKey: 'text' })
  const handles = [feed, feed.session({ weak: true })]
  await Promise.all(
    handles.map((handle) => t.throwsAsync(handle.ready(), { code: 'BAD_ARGUMENT' }))
  )
})

test("close waits for the handle's writes, also while its store is closing", async (t) => {
  const store = new Store(folder(t))
  const feed = await open(t, Feed, store)
  let isStored = false
  void feed.append(Buffer.alloc(8 << 20)).then(() => (isStored = true))
  const closing = store.close()
  for (let tick = 0; tick < 10; tick++) await undefined
  await feed.close()
  t.true(isStored)
  await closing
})

test('a snapshot keeps the blocks that are cleared under it', async (t) => {
  const feed = await create(t, { encryptionKey: Buffer.alloc(32) })
  await feed.append(blocks(6))
  const snapshot = feed.snapshot()
  await feed.clear(1, 4)
  await feed.truncate(2)
  for (let round = 0; round < 2; round++) t.deepEqual(await snapshot.getBatch(0, 6), blocks(6))
  t.deepEqual([await snapshot.count(0, 6), await feed.count(0, 6)], [6, 1])
  await snapshot.close()
})

test("a session keeps its parent's cipher, as in Hypercore 11", async (t) => {
  const feed = await create(t, { encryptionKey: Buffer.alloc(32, 1) })
  await feed.append('a')
  const session = feed.session({ encryptionKey: Buffer.alloc(32, 2) })
  t.is(`${await session.get(0)}`, 'a')
  await session.close()
})

test('a snapshot outlasts several truncations', async (t) => {
  const feed = await create(t)
  await feed.append(blocks(100))
  const hash = await feed.treeHash()
  const position = await feed.seek(700)
  const snapshot = feed.snapshot()
  for (const length of [70, 90, 33, 0]) {
    await feed.append(blocks(50, 'later'))
    await feed.truncate(length)
    t.deepEqual(await collect(snapshot.createReadStream()), blocks(100))
    t.deepEqual(await snapshot.get(99), blocks(100)[99])
    t.deepEqual([await snapshot.treeHash(), await snapshot.seek(700)], [hash, position])
    t.is(await snapshot.count(0, 200), 100)
  }
  t.deepEqual([snapshot.length, snapshot.signedLength, snapshot.fork], [100, 0, 0])
  await t.throwsAsync(snapshot.get(100), { code: 'SNAPSHOT_NOT_AVAILABLE' })
  await t.throwsAsync(snapshot.append('a'), { code: 'SESSION_NOT_WRITABLE' })
  await snapshot.close()
})

test('a snapshot that is taken during a truncation shows the state before or after it', async (t) => {
  for (let turns = 0; turns < 12; turns++) {
    const feed = await create(t)
    await feed.append(blocks(40))
    const changed = Promise.all([feed.truncate(10), feed.append(blocks(30, 'new'))])
    for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate)
    const snapshot = feed.snapshot()
    const seen = await collect(snapshot.createReadStream())
    await changed
    const expected =
      snapshot.fork === 0
        ? blocks(40)
        : [...blocks(10), ...blocks(30, 'new')].slice(0, snapshot.length)
    t.deepEqual(seen, expected)
    t.deepEqual(await snapshot.getBatch(0, snapshot.length), expected)
    await snapshot.close()
  }
})

test("a replica's snapshot keeps what it held, and loses the rest, when the feed forks", async (t) => {
  const writer = await create(t)
  await writer.append(blocks(5))
  const reader = await create(t, writer.key)
  connect(t, writer, reader)
  await reader.download({ blocks: [0, 2] }).done()
  const snapshot = reader.snapshot()
  await snapshot.get(3)
  await writer.truncate(1)
  if (reader.fork === 0) await once(reader, 'truncate')
  t.deepEqual([await snapshot.get(0), await snapshot.get(2)], [blocks(3)[0], blocks(3)[2]])
  for (const index of [3, 4])
    await t.throwsAsync(snapshot.get(index), { code: 'SNAPSHOT_NOT_AVAILABLE' })
  await snapshot.close()
})

test('a session of a snapshot is one too, unless it says otherwise', async (t) => {
  const feed = await create(t)
  const snapshot = feed.snapshot()
  await feed.append('a')
  const sessions = [snapshot.session(), snapshot.session({ snapshot: false })]
  t.deepEqual(
    sessions.map(({ length }) => length),
    [0, 1]
  )
  await Promise.all([snapshot, ...sessions].map((session) => session.close()))
})

test('preload, ongc, onseq and the list of sessions work as Corestore expects', async (t) => {
  const events = []
  const preload = Promise.resolve({ valueEncoding: 'utf-8', userData: { a: 'b' } })
  const feed = await open(t, Hypercore, folder(t), {
    preload,
    ongc: () => events.push('gc'),
    onseq: (index) => events.push(index)
  })
  await feed.append(['x', 'y'])
  const session = feed.session()
  t.deepEqual(feed.sessions, [feed, session])
  t.is(await feed.get(1), 'y')
  await session.close()
  t.deepEqual([events, feed.sessions, `${await feed.getUserData('a')}`], [[1, 'gc'], [feed], 'b'])
})

test("Hypercore 10's from, autoClose and preload function work", async (t) => {
  const first = new Hypercore(folder(t), { autoClose: true })
  const second = new Hypercore({
    preload: () => ({ from: first, encryptionKey: Buffer.alloc(32) })
  })
  await second.append('a')
  t.deepEqual(
    [first.indexedLength, first.encryptionKey, second.encryptionKey],
    [1, null, Buffer.alloc(32)]
  )
  await second.close()
  if (!first.closed) await once(first, 'close')
  t.true(first.closed)
})
