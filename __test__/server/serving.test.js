import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import test from 'ava'
import Corestore6 from 'corestore-6'
import { Feed, Store } from 'ferrocore'
import * as library from 'ferrocore/server'
import { dial, listen } from '../cli/peers.js'
import { place, stored } from '../cli/processes.js'
import { loadOn } from '../support/override.js'
import { Stock11, blocks, collect, create, createStock, folder, open } from '../support/feeds.js'
import { addFeed, eventually, hex, join, metric, nameOf } from './servers.js'
import { openStore, start, storeOf } from './servers.js'

const { serve } = library

async function readByStock(t, server, key) {
  const reader = await createStock(t, Stock11, key)
  const socket = join(t, reader, server)
  await reader.update({ wait: true })
  const values = await collect(reader.createReadStream())
  socket.destroy()
  return values
}

test('the entry exports one function', (t) => {
  t.deepEqual(Object.keys(library), ['serve'])
})

test('a store starts with no feed open, opens what stock asks for, and closes it again', async (t) => {
  const { dir, keys } = await storeOf(t, blocks(3, 'a'), blocks(40, 'b'), blocks(1, 'c'))
  const server = await start(t, dir, { http: 0, idleTimeout: 20 })
  t.deepEqual([server.address.host, server.http.host], ['127.0.0.1', '127.0.0.1'])
  t.is(await metric(server, 'ferrocore_open_feeds'), 0)
  const reader = await create(t, keys[0])
  const socket = join(t, reader, server)
  t.deepEqual(await reader.get(2), blocks(3, 'a')[2])
  t.is(await metric(server, 'ferrocore_open_feeds'), 1)
  t.deepEqual(await readByStock(t, server, keys[1]), blocks(40, 'b'))
  socket.destroy()
  await eventually(async () => (await metric(server, 'ferrocore_open_feeds')) === 0)
  t.deepEqual(await readByStock(t, server, keys[0]), blocks(3, 'a'))
})

for (const [name, Corestore] of Object.entries({
  'Corestore 6': Corestore6,
  'Corestore 7 on Ferrocore': loadOn('ferrocore', 'corestore')
})) {
  test(`a store that ${name} wrote is served`, async (t) => {
    const dir = folder(t)
    const writer = new Corestore(dir)
    const core = writer.get({ name: 'log' })
    await core.append(blocks(20))
    const { key } = core
    await writer.close()
    t.deepEqual(await readByStock(t, await start(t, dir), key), blocks(20))
  })
}

test('a Feed is served live, and stays open after the server', async (t) => {
  const feed = await open(t, Feed, folder(t))
  const server = await start(t, feed)
  const reader = await create(t, feed.key)
  join(t, reader, server)
  await once(reader, 'peer-add')
  await feed.append('late')
  t.is(`${await reader.get(0)}`, 'late')
  await server.close()
  await server.closed
  t.like(await feed.append('more'), { length: 2 })
  t.deepEqual(
    server.events.map(({ event }) => event),
    ['listening', 'connection-open', 'connection-close', 'stopped']
  )
})

test('a Store is served live, even a feed that was asked for too early', async (t) => {
  const [store, origin] = [await openStore(t), await create(t)]
  const other = await addFeed(store, ['other'])
  const server = await start(t, store)
  const readers = await openStore(t)
  const reader = readers.get(origin.key)
  await reader.ready()
  join(t, readers, server)
  t.false(await reader.update({ wait: true }))
  await new Feed(store, { keyPair: origin.keyPair }).append('at last')
  t.is(`${await reader.get(0)}`, 'at last')
  await server.close()
  t.true(await store.has(other.key))
})

test('a damaged feed is logged, and costs its peer nothing else', async (t) => {
  const { dir, keys } = await storeOf(t, blocks(3), blocks(4))
  const name = nameOf(keys[0])
  const oplog = joinPath(dir, 'cores', name.slice(0, 2), name.slice(2, 4), name, 'oplog')
  writeFileSync(oplog, Buffer.alloc(9000, 7))
  const [server, readers] = [await start(t, dir, { http: 0 }), await openStore(t)]
  const [, sound] = keys.map((key) => readers.get(key))
  join(t, readers, server)
  t.like(await server.logs('feed-error'), { feed: name, level: 'error' })
  t.deepEqual(await sound.getBatch(0, 4), blocks(4))
  const reply = await fetch(`${server.url}/feeds/${hex(keys[0])}`)
  t.is(reply.status, 500)
  t.false((await reply.text()).includes(dir))
})

test('connections past the limit are refused, until one leaves', async (t) => {
  const { dir, keys } = await storeOf(t, blocks(2))
  const server = await start(t, dir, { maxConnections: 1, http: 0 })
  const first = dial(t, server.address.port)
  await server.logs('connection-open')
  await once(dial(t, server.address.port).resume(), 'close')
  t.like(await server.logs('connection-refused'), { transport: 'tcp', limit: 1, level: 'warn' })
  first.destroy()
  await server.logs('connection-close')
  t.deepEqual(await readByStock(t, server, keys[0]), blocks(2))

  await once(dial(t, server.http.port), 'connect')
  await once(dial(t, server.http.port).resume(), 'close')
  await server.logs('connection-refused', { transport: 'http' })
})

test('feeds past the limit are refused and logged', async (t) => {
  const { dir, keys } = await storeOf(t, blocks(1), blocks(2))
  const server = await start(t, dir, { maxOpenFeeds: 1, http: 0 })
  const reader = await create(t, keys[0])
  const socket = join(t, reader, server)
  await reader.get(0)
  const status = async () => (await fetch(`${server.url}/feeds/${hex(keys[1])}`)).status
  t.is(await status(), 503)
  t.like(await server.logs('feed-refused'), { feed: nameOf(keys[1]) })
  socket.destroy()
  await eventually(async () => (await status()) === 200)
})

test('a writer with two histories closes the server of its one feed', async (t) => {
  const feed = await create(t)
  await feed.append(blocks(4))
  const twin = await create(t, { keyPair: feed.keyPair })
  await twin.append(blocks(6, 'other'))
  const server = await start(t, feed)
  join(t, twin, server)
  await t.throwsAsync(server.closed, { code: 'FEED_CONFLICT' })
  t.is(server.named('feed-conflict').length, 1)
})

test('a signal closes the server, or stops it from starting', async (t) => {
  const [{ dir }, controller] = [await storeOf(t), new AbortController()]
  const server = await start(t, dir, { signal: controller.signal, mirror: [] })
  controller.abort(new Error('enough'))
  await server.closed
  await t.throwsAsync(serve(dir, { signal: controller.signal }), { message: 'enough' })
  await t.notThrowsAsync(open(t, Store, dir))
})

test('a server that cannot start leaves nothing open', async (t) => {
  const [{ dir }, { port }] = [await storeOf(t), await listen(t, () => {})]
  await t.throwsAsync(serve(dir, { mirror: [], http: port }), { code: 'EADDRINUSE' })
  await t.notThrowsAsync(open(t, Store, dir))
})

test('options that make no sense are refused, and create nothing', async (t) => {
  const dir = place(t)
  for (const options of [
    { port: -1 },
    { host: '' },
    { http: 'localhost' },
    { maxConnections: 0 },
    { from: ['127.0.0.1:1'] },
    { bootstrap: ['127.0.0.1:1'] },
    { mirror: [], from: '127.0.0.1:1' },
    { mirror: [], maxBytes: '1G' },
    { mirror: [], idleTimeout: 0 },
    { mirror: ['abc'] },
    { mirror: 7 }
  ]) {
    await t.throwsAsync(serve(dir, options), { code: 'BAD_ARGUMENT' }, JSON.stringify(options))
  }
  await t.throwsAsync(serve(dir), { code: 'STORAGE_EMPTY' })
  t.false(existsSync(dir))
})

test('only a store or an empty folder takes mirrors', async (t) => {
  const [{ dir }, other] = [await stored(t, blocks(1)), folder(t)]
  writeFileSync(joinPath(other, 'letter.txt'), '')
  for (const path of [dir, other]) {
    await t.throwsAsync(serve(path, { mirror: [] }), { code: 'STORAGE_CONFLICT' })
  }
  t.deepEqual(readdirSync(other), ['letter.txt'])
  const store = await openStore(t, { readOnly: true }, (await storeOf(t)).dir)
  await t.throwsAsync(serve(store, { mirror: [] }), { code: 'SESSION_NOT_WRITABLE' })
  await t.throwsAsync(serve(store, { key: randomBytes(32) }), { code: 'BAD_ARGUMENT' })
})
