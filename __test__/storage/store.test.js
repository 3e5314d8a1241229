import test from 'ava'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import RAM from 'random-access-memory'
import Hypercore, { Feed, MemoryStorage, Store } from 'ferrocore'
import crypto from 'hypercore-crypto'
import { collect, folder, open } from '../support/feeds.js'
import { runScript } from '../support/scripts.js'

const sorted = (keys) => keys.toSorted(Buffer.compare)

for (const [name, locate] of Object.entries({
  'on disk': folder,
  'in memory': () => new MemoryStorage()
})) {
  test(`a store ${name} keeps its feeds apart, and closes them with itself`, async (t) => {
    const location = locate(t)
    const store = new Store(location)
    const feeds = [1, 2, 3].map(() => new Feed(store, { keyPair: crypto.keyPair() }))
    await Promise.all(feeds.map((feed, number) => feed.append(`feed ${number}`)))
    await t.throwsAsync(new Store(location).ready(), { code: 'ELOCKED' })
    await store.close()
    t.true(feeds.every(({ closed }) => closed))
    await t.throwsAsync(new Feed(store).ready(), { code: 'SESSION_CLOSED' })

    const reopened = await open(t, Store, location)
    t.deepEqual(sorted(await collect(reopened.keys())), sorted(feeds.map(({ key }) => key)))
    const feed = await open(t, Feed, reopened, feeds[1].key)
    t.deepEqual([`${await feed.get(0)}`, feed.writable], ['feed 1', true])
    await feed.purge()
    t.deepEqual([await reopened.has(feeds[1].key), await reopened.has(feeds[2].id)], [false, true])
  })
}

test('a store can live in a random-access storage', async (t) => {
  const storage = RAM.reusable()
  const store = new Store(storage)
  await new Feed(store).append('kept')
  await store.close()
  t.is(`${await (await open(t, Feed, await open(t, Store, storage))).get(0)}`, 'kept')
})

test("without a key, Hypercore opens the store's first feed, which overwrite replaces", async (t) => {
  const path = folder(t)
  const keyOf = async (options) => {
    const storage = Hypercore.defaultStorage(path)
    t.true(storage instanceof Store)
    const feed = await open(t, Hypercore, storage, options)
    await feed.close()
    return feed.key
  }
  const first = await keyOf()
  t.deepEqual(await keyOf(), first)
  const second = await keyOf({ overwrite: true })
  t.notDeepEqual(second, first)
  t.deepEqual(await keyOf(), second)
  await t.throwsAsync(new Feed(path).ready(), { code: 'STORAGE_CONFLICT', message: /store/ })
  t.is(statSync(join(path, 'primary-key')).mode & 0o077, 0)
})

test('handles without a key that open together on a new store each make a feed', async (t) => {
  const path = folder(t)
  const store = await open(t, Store, path)
  // More than there are workers, so that some begin after others have ended.
  const feeds = await Promise.all(Array.from({ length: 100 }, () => open(t, Hypercore, store)))
  t.is(new Set(feeds.map(({ id }) => id)).size, 100)
  await feeds[99].append('last')
  await t.throwsAsync(new Feed(store).ready(), { code: 'ELOCKED' })
  await store.close()

  const reopened = await open(t, Store, path)
  const [first, second] = [open(t, Feed, reopened), new Feed(reopened).ready()]
  await t.throwsAsync(second, { code: 'ELOCKED' })
  t.deepEqual((await first).key, feeds[0].key)
  t.is((await (await open(t, Feed, reopened, feeds[99].key)).append('more')).length, 2)
})

const withShell = process.platform === 'win32' ? test.skip : test
withShell('10,000 feeds stay open and usable under a limit of 256 descriptors', async (t) => {
  const path = folder(t)
  const source = `
    import crypto from 'hypercore-crypto'
    import { Feed, Store } from 'ferrocore'
    const store = new Store(process.argv[1], { durability: 'none' })
    const feeds = Array.from({ length: 10_000 }, () => new Feed(store, { keyPair: crypto.keyPair() }))
    for (const word of ['first', 'second'])
      await Promise.all(feeds.map((feed, number) => feed.append(word + number)))
    const values = await Promise.all(feeds.map((feed) => feed.getBatch(0, 2)))
    console.log(values.filter((pair, number) => pair.join() === 'first' + number + ',second' + number).length)
    await store.close()`
  t.is(await runScript(source, [path], {}, 'ulimit -n 256'), '10000')
  t.is(readdirSync(join(path, 'cores')).length, 256)
})

test('a store and the folder of one of its feeds are never both open for writing', async (t) => {
  const path = folder(t)
  const store = await open(t, Store, path)
  const feed = await open(t, Feed, store)
  await feed.append('one')
  const id = feed.discoveryKey.toString('hex')
  const dir = join(path, 'cores', id.slice(0, 2), id.slice(2, 4), id)
  await t.throwsAsync(new Feed(dir).ready(), { code: 'ELOCKED' })
  t.is((await open(t, Feed, dir, { readOnly: true }).finally(() => store.close())).length, 1)
})

test('the folder of a feed holds the lock of its store until it closes', async (t) => {
  const path = folder(t)
  await (await open(t, Store, path)).close()
  const alone = await open(t, Feed, join(path, 'cores/ab/cd/abcd'))
  await t.throwsAsync(new Store(path).ready(), { code: 'ELOCKED' })
  await alone.close()
  await t.notThrowsAsync(open(t, Store, path))
})

test('a read-only store that does not exist is an error', async (t) => {
  const store = new Store(join(folder(t), 'typo'), { readOnly: true })
  await t.throwsAsync(store.ready(), { code: 'STORAGE_EMPTY', message: /typo/ })
})
