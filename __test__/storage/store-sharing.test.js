// A store's feeds: shared among handles, opened for peers, and closed when idle.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import test from 'ava'
import Corestore from 'corestore'
import Hypercore, { Feed } from 'ferrocore'
import crypto from 'hypercore-crypto'
import { addFeed, eventually, openStore, storeOf } from '../server/servers.js'
import { blocks, connect, create, folder } from '../support/feeds.js'

test('handles share one feed, however they name it, and the last one closes it', async (t) => {
  const store = await openStore(t)
  for (const options of [{}, { compat: true }, { hash: 'blake3' }]) {
    const keyPair = crypto.keyPair()
    const writers = [1, 2].map(() => new Feed(store, { keyPair, ...options }))
    await Promise.all(writers.map((writer) => writer.append('twice')))
    const [text, joined] = [
      store.get(writers[0].id, { valueEncoding: 'utf-8' }),
      new Feed(store, writers[0].key)
    ]
    await Promise.all(writers.map((writer) => writer.close()))
    await joined.append('more')
    t.deepEqual(await text.getBatch(0, 3), ['twice', 'twice', 'more'])
    t.is(store.openFeeds.size, 1)
    await Promise.all([text.close(), joined.close()])
    t.is(store.openFeeds.size, 0)
  }
})

test('a feed can be got while it closes, and while a search for it fails', async (t) => {
  const store = await openStore(t)
  const { key } = await addFeed(store, []).then((feed) => feed.close().then(() => feed))
  for (let round = 0; round < 20; round++) {
    const feed = store.get(key)
    t.like(await feed.append('x'), { length: round + 1 })
    void feed.close()
  }
  const missing = randomBytes(32)
  const [search, creation] = [store.get(missing, { createIfMissing: false }), store.get(missing)]
  await t.throwsAsync(search.ready(), { code: 'STORAGE_EMPTY' })
  await creation.ready()
  t.true(await store.has(missing))
})

test('a handle that the open feed cannot satisfy is refused', async (t) => {
  const store = await openStore(t)
  const { key } = await addFeed(store, ['kept'])
  for (const options of [{ overwrite: true }, { readOnly: true }, { durability: 'each' }]) {
    await t.throwsAsync(store.get(key, options).ready(), {
      code: 'ELOCKED',
      message: /open already/
    })
  }
  t.is(`${await store.get(key).get(0)}`, 'kept')
  t.throws(() => store.get(), { code: 'BAD_ARGUMENT' })
})

test("stock's Corestore gets what it asks for, and idle feeds close while it stays connected", async (t) => {
  const { dir, keys } = await storeOf(t, blocks(2), blocks(3), blocks(4))
  const [store, stock] = [await openStore(t, { idleTimeout: 10 }, dir), new Corestore(folder(t))]
  t.teardown(() => stock.close())
  connect(t, stock, store)
  for (let round = 0; round < 2; round++) {
    const core = stock.get({ key: keys[1], notDownloadingLinger: 0 })
    t.deepEqual(await core.get(round), blocks(2)[round])
    await sleep(50)
    t.is(store.openFeeds.size, 1)
    await core.close()
    await eventually(() => store.openFeeds.size === 0)
  }
})

test('a store offers its active feeds, now and later', async (t) => {
  const { dir, keys } = await storeOf(t, blocks(1), blocks(2))
  const [origin, replica] = [await openStore(t, {}, dir), await openStore(t)]
  const early = replica.get(keys[0])
  await early.ready()
  connect(t, origin, replica)
  t.deepEqual([await early.get(0), await replica.get(keys[1]).get(1)], blocks(2))
})

test('a writer comes and goes while a peer keeps its feed open', async (t) => {
  const [store, keyPair] = [await openStore(t), crypto.keyPair()]
  const first = await addFeed(store, ['block 0'], { keyPair })
  await first.close()
  const reader = await create(t, first.key)
  connect(t, reader, store)
  await reader.get(0)
  await (await addFeed(store, ['block 1'], { keyPair })).close()
  t.is(`${await reader.get(1)}`, 'block 1')
})

test('a feed that a peer opened follows that peer only once a handle joins', async (t) => {
  const [origin, store] = [await create(t), await openStore(t)]
  await store.get(origin.key).close()
  await origin.append(blocks(3))
  connect(t, origin, store)
  await once(origin, 'peer-add')
  const feed = store.get(origin.key)
  t.is(feed.length, 0)
  await once(feed, 'append')
  t.is(feed.length, 3)
})

/** A peer that asks for feeds by discovery key alone. `ask` resolves once all are refused. */
function stranger(t, store) {
  const stream = Hypercore.createProtocolStream(true)
  const { streams } = connect(t, { replicate: () => stream }, store)
  const muxer = Hypercore.getProtocolMuxer(stream)
  const ask = (count) =>
    new Promise((resolve) => {
      let left = count
      for (let number = 0; number < count; number++) {
        const onclose = () => --left === 0 && resolve()
        muxer.createChannel({ protocol: 'hypercore/alpha', id: randomBytes(32), onclose }).open()
      }
    })
  return { ask, theirs: streams[1] }
}

test('a flood of unknown discovery keys is read only as fast as it is answered', async (t) => {
  const store = await openStore(t)
  const { ask, theirs } = stranger(t, store)
  const { openFeeds } = store
  const demand = openFeeds.demand.bind(openFeeds)
  let most = 0
  openFeeds.demand = (discoveryKey) => {
    most = Math.max(most, theirs.noiseStream.userData._infos.size)
    return demand(discoveryKey)
  }
  await ask(5000)
  t.true(most > 0 && most < 1100, `${most}`)
  t.deepEqual([openFeeds.size, theirs.destroyed], [0, false])
})

test('a peer that never stops asking for unknown feeds is dropped', async (t) => {
  const store = await openStore(t)
  const { theirs } = stranger(t, store)
  store.openFeeds.demand = async () => 'missing'
  const [request] = theirs.noiseStream.userData._notify.values()
  const discoveryKey = randomBytes(32)
  let asked = 0
  for (; !theirs.noiseStream.destroying && asked < 200_000; asked++) await request(discoveryKey)
  t.is(asked, 2 ** 17)
})
