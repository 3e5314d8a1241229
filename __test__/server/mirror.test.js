import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join as joinPath } from 'node:path'
import test from 'ava'
import { Feed } from 'ferrocore'
import { copied, listen, replicate, seed } from '../cli/peers.js'
import { file, place } from '../cli/processes.js'
import { Stock11, blocks, create, createStock, folder } from '../support/feeds.js'
import { addFeed, eventually, hex, join, metric, nameOf } from './servers.js'
import { openStore, start, storeOf } from './servers.js'

const MiB = 1 << 20

async function blocksOf(t, dir, key) {
  const store = await openStore(t, { readOnly: true }, dir)
  const feed = store.get(key, { createIfMissing: false })
  await feed.ready()
  return feed.getBatch(0, feed.length, { wait: false })
}

/** What the feeds' files take up on the disk. */
function sizeOf(dir) {
  const cores = joinPath(dir, 'cores')
  const stats = readdirSync(cores, { recursive: true }).map((name) =>
    statSync(joinPath(cores, name))
  )
  return stats.reduce((sum, one) => sum + (one.isFile() ? 512 * one.blocks : 0), 0)
}

test('a mirror of stock follows appends and truncations, and serves them on', async (t) => {
  const [origin, dir] = [await createStock(t, Stock11), place(t)]
  await origin.append(blocks(50))
  const from = [(await seed(t, origin)).address]
  const mirror = await start(t, dir, { mirror: [origin.id], from, http: 0 })
  t.like(await mirror.logs('mirror-synced'), { feed: nameOf(origin.key), length: 50 })
  t.is(await metric(mirror, 'ferrocore_mirror_synced_feeds'), 1)
  await origin.truncate(48)
  await origin.append(blocks(5, 'forked'))
  const reader = await create(t, origin.key)
  join(t, reader, mirror)
  t.is(`${await reader.get(52)}`, 'forked 4')
  await eventually(async () => (await metric(mirror, 'ferrocore_mirror_synced_feeds')) === 1)
  await mirror.close()
  t.deepEqual(await blocksOf(t, dir, origin.key), [...blocks(48), ...blocks(5, 'forked')])
})

test('a writer that connects to a mirror is mirrored', async (t) => {
  const writer = await create(t)
  await writer.append(blocks(5))
  const mirror = await start(t, folder(t), { mirror: new Set([writer.key]) })
  join(t, writer, mirror)
  t.like(await mirror.logs('mirror-synced'), { length: 5 })
})

test('a reload adds keys, drops keys but not their data, and keeps the list if it is bad', async (t) => {
  const store = await openStore(t)
  const [old, fresh] = [await addFeed(store, blocks(2)), await addFeed(store, blocks(3))]
  const [origin, list, dir] = [await start(t, store), file(t, `${old.id}\n`), folder(t)]
  const mirror = await start(t, dir, { mirror: list, from: [origin.at] })
  await mirror.logs('mirror-synced')

  writeFileSync(list, `${fresh.id}\nnonsense\n`)
  await t.throwsAsync(mirror.reload(), { code: 'BAD_ARGUMENT', message: /Line 2 of/ })
  t.like(await mirror.logs('mirror-list-error'), { level: 'error' })
  rmSync(list)
  await t.throwsAsync(mirror.reload(), { code: 'ENOENT' })
  await old.append('still mirrored')
  await copied(old, 3)

  writeFileSync(list, `${fresh.id}\n${hex(fresh.key)}\n`)
  await mirror.reload()
  t.like(mirror.named('mirror-list').at(-1), { keys: 1, added: 1, removed: 1 })
  await old.append('too late')
  await fresh.append('in time')
  await copied(fresh, 4)
  await mirror.close()
  t.deepEqual(await blocksOf(t, dir, old.key), [...blocks(2), Buffer.from('still mirrored')])
  t.deepEqual(await blocksOf(t, dir, fresh.key), [...blocks(3), Buffer.from('in time')])
})

test('a mirror of a mirror gets a key that it listed first', async (t) => {
  const store = await openStore(t)
  const [known, late] = [await addFeed(store, blocks(1)), await addFeed(store, blocks(2))]
  const keys = [known.key]
  const first = await start(t, folder(t), { mirror: keys, from: [(await start(t, store)).at] })
  const second = await start(t, folder(t), { mirror: [late.key, known.key], from: [first.at] })
  await second.logs('mirror-synced', { length: 1 })
  keys.push(late.key)
  await first.reload()
  t.like(await second.logs('mirror-synced', { length: 2 }), { feed: nameOf(late.key) })
})

test('a mirror that its origin had no room for gets the feed once there is', async (t) => {
  const { dir, keys } = await storeOf(t, blocks(1), blocks(2))
  const [origin, reader] = [await start(t, dir, { maxOpenFeeds: 1 }), await create(t, keys[0])]
  const socket = join(t, reader, origin)
  await reader.get(0)
  const mirror = await start(t, folder(t), { mirror: [keys[1]], from: [origin.at] })
  await origin.logs('feed-refused')
  socket.destroy()
  t.like(await mirror.logs('mirror-synced'), { length: 2 })
  t.is(origin.named('feed-refused').length, 1)
})

test('a peer that is down or lost is dialled again, with longer and longer waits', async (t) => {
  const origin = await create(t)
  await origin.append('first')
  const seeder = await listen(t, (socket) => replicate(origin, socket, false))
  const down = await listen(t, () => {})
  await once(down.server.close(), 'close')
  const from = [down.address, seeder.address]
  const mirror = await start(t, folder(t), { mirror: [origin.key], from })
  await mirror.logs('mirror-synced')
  seeder.drop()
  await origin.append('second')
  await copied(origin, 2)
  t.like(await mirror.logs('dial-failed'), { code: 'ECONNREFUSED', retryMs: 250 })
  t.like(await mirror.logs('dial-failed', {}, 2), { peer: down.address, retryMs: 500 })
})

test('many feeds together stop within the bound of the quota, and a larger one resumes', async (t) => {
  const [store, dir] = [await openStore(t), folder(t)]
  const values = Array(32).fill(randomBytes(64 * 1024))
  const feeds = await Promise.all(Array.from({ length: 12 }, () => addFeed(store, values)))
  const options = { mirror: feeds.map(({ key }) => key), from: [(await start(t, store)).at] }
  const small = await start(t, dir, { ...options, maxBytes: 5 * MiB, http: 0 })
  const paused = await small.logs('mirror-paused')
  t.like(paused, { level: 'warn', maxBytes: 5 * MiB })
  t.is(await metric(small, 'ferrocore_mirror_paused'), 1)
  t.deepEqual(small.named('feed-error'), [])
  await small.close()
  const size = sizeOf(dir)
  t.true(size >= 5 * MiB && size <= 9 * MiB, `${size}`)

  const larger = await start(t, dir, { ...options, maxBytes: 30 * MiB })
  await larger.logs('mirror-synced', {}, 12)
  t.deepEqual(larger.named('mirror-paused'), [])
})

test('the quota counts what small feeds write only as they close', async (t) => {
  const [store, dir] = [await openStore(t), folder(t)]
  const feeds = await Promise.all(Array.from({ length: 8 }, () => addFeed(store, blocks(2))))
  const options = { mirror: feeds.map(({ key }) => key), from: [(await start(t, store)).at] }
  const mirror = await start(t, dir, { ...options, maxBytes: MiB, http: 0 })
  await mirror.logs('mirror-synced', {}, 8)
  // Until a feed is measured, its guess is a few bytes more than whole sectors.
  const counted = () => metric(mirror, 'ferrocore_stored_bytes')
  await eventually(async () => (await counted()) % 512 === 0)
  const bytes = await counted()
  await mirror.close()
  t.true(sizeOf(dir) <= bytes, `${sizeOf(dir)} of ${bytes}`)
})

test('the quota counts feeds that are not mirrored, and a reload finds room that was made', async (t) => {
  const [store, origin] = [await openStore(t), await create(t)]
  await origin.append(blocks(3))
  const bulky = await addFeed(store, [randomBytes(MiB)])
  await bulky.close()
  const options = { mirror: [origin.key], from: [(await seed(t, origin)).address], maxBytes: MiB }
  const mirror = await start(t, store, options)
  t.true((await mirror.logs('mirror-paused')).bytes > MiB)
  t.false(await store.has(origin.key))
  const reader = await create(t, bulky.key)
  join(t, reader, mirror)
  t.is((await reader.get(0)).length, MiB)

  await new Feed(store, bulky.key).purge()
  await mirror.reload()
  await mirror.logs('mirror-resumed')
  t.like(await mirror.logs('mirror-synced'), { length: 3 })
})
