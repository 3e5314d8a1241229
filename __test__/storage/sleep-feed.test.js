import test from 'ava'
import { existsSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import RAM6 from 'random-access-memory'
import { Feed } from 'ferrocore'
import { blocks, collect, folder, open } from '../support/feeds.js'
import { contents, joined, openSleep, openStock, stockFolder } from '../support/sleep.js'
import { call, ram, require9 } from '../support/stock-9.js'

/** A storage that has only `read` and `write`, like random-access-memory 2. `seen` hears of both. */
function bare(seen = () => {}) {
  let bytes = Buffer.alloc(0)
  return {
    read(offset, size, done) {
      seen('read')
      if (offset + size > bytes.length) return done(new Error('Could not satisfy length'))
      done(null, Buffer.from(bytes.subarray(offset, offset + size)))
    },
    write(offset, data, done) {
      seen('write')
      bytes = Buffer.concat([bytes], Math.max(bytes.length, offset + data.length))
      bytes.set(data, offset)
      done()
    }
  }
}

/** A factory whose files outlive their closing. */
function lasting(create) {
  const files = new Map()
  return (name) => {
    if (!files.has(name)) files.set(name, Object.assign(create(name), { close: (done) => done() }))
    return files.get(name)
  }
}

const factories = {
  'random-access-memory 3': () => lasting(() => ram()),
  'random-access-memory 6': () => RAM6.reusable(),
  'random-access-file 2': (t) => {
    const directory = folder(t)
    return (name) => require9('random-access-file')(name, { directory })
  },
  'a storage without stat': () => lasting(() => bare()),
  'a storage whose stat always fails': () =>
    lasting(() => ({ ...bare(), statable: false, stat: (done) => done(new Error('Not statable')) }))
}

for (const [name, createFactory] of Object.entries(factories)) {
  test(`${name} keeps a SLEEP feed that stock 9 goes on with`, async (t) => {
    const storage = createFactory(t)
    const feed = await openSleep(t, storage)
    await feed.append(blocks(9000))
    await feed.truncate(8500, { fork: 0 })
    await feed.clear(10, 8400)
    await feed.close()
    const stock = await openStock(t, storage)
    t.deepEqual([stock.length, stock.downloaded()], [8500, 110])
    await call(stock, 'append', 'last')
    await call(stock, 'close')
    const reopened = await open(t, Feed, storage)
    t.is(joined(await reopened.getBatch(8499, 8501)), 'block 8499|last')
    t.like(await reopened.audit(), { corrupt: false, blocks: 111 })
  })
}

test('a storage without stat keeps a feed of the Hypercore format too', async (t) => {
  const storage = lasting(() => bare())
  const feed = await open(t, Feed, storage)
  await feed.append(blocks(100))
  await feed.truncate(50)
  await feed.close()
  t.like(await (await open(t, Feed, storage)).audit(), { corrupt: false, blocks: 50 })
})

test('data in a storage without stat is not read until a block is', async (t) => {
  const seen = new Set()
  const storage = lasting((name) => bare((use) => name === 'data' && seen.add(use)))
  for (const _ of ['new', 'reopened']) {
    const feed = await openSleep(t, storage)
    await feed.append(blocks(10))
    await feed.close()
  }
  t.deepEqual([...seen], ['write'])
})

test('a failed read in a storage without stat is not taken for an empty file', async (t) => {
  let isFailing = false
  const fail = (use) => {
    if (isFailing && use === 'read') throw Object.assign(new Error('I/O error'), { code: 'EIO' })
  }
  const storage = lasting(() => bare(fail))
  await (await openSleep(t, storage)).close()
  isFailing = true
  await t.throwsAsync(openSleep(t, storage), { code: 'READ_FAILED' })
})

test('read-only handles share a SLEEP folder, and change nothing', async (t) => {
  const { dir } = await stockFolder(t, [blocks(5)])
  const before = contents(dir)
  const [one, other] = await Promise.all([0, 1].map(() => open(t, Feed, dir, { readOnly: true })))
  t.is(joined(await other.getBatch(0, 5)), joined(blocks(5)))
  await t.throwsAsync(one.append('more'), { code: 'SESSION_NOT_WRITABLE' })
  await Promise.all([one.close(), other.close()])
  t.deepEqual(contents(dir), before)
  const missing = join(folder(t), 'feed')
  await t.throwsAsync(openSleep(t, missing, { readOnly: true }), { code: 'STORAGE_EMPTY' })
  t.false(existsSync(missing))
})

test('another key or another format is refused, and changes nothing', async (t) => {
  const { dir } = await stockFolder(t, [blocks(5)])
  const before = contents(dir)
  for (const options of [{ key: Buffer.alloc(32, 1) }, { format: 'hypercore' }]) {
    await t.throwsAsync(open(t, Feed, dir, options), { code: 'STORAGE_CONFLICT' })
  }
  t.deepEqual(contents(dir), before)
})

test('sessions, streams and seek work on a SLEEP feed', async (t) => {
  const feed = await openSleep(t, folder(t))
  const json = feed.session({ valueEncoding: 'json' })
  t.teardown(() => json.close())
  await json.append([{ a: 1 }, [2]])
  await new Promise((resolve) => feed.createWriteStream().on('close', resolve).end('three'))
  await feed.append(Buffer.alloc(0))
  t.deepEqual(await json.get(1), [2])
  t.is(joined(await collect(feed.createReadStream())), '{"a":1}|[2]|three|')
  t.is(`${Buffer.concat(await collect(feed.createByteStream({ byteOffset: 7 })))}`, '[2]three')
  t.deepEqual(await feed.seek(11), [2, 1])
})

test('a SLEEP feed is truncated only without a new fork, and a snapshot outlives that', async (t) => {
  const dir = folder(t)
  const feed = await openSleep(t, dir)
  await feed.append(blocks(300))
  const snapshot = feed.snapshot()
  await snapshot.ready()
  await t.throwsAsync(feed.truncate(70), { code: 'INVALID_OPERATION', message: /no fork id/ })
  await feed.truncate(70, { fork: 0 })
  await feed.append(blocks(300, 'new'))
  t.is(joined(await snapshot.getBatch(0, 300)), joined(blocks(300)))
  t.like(await feed.audit(), { corrupt: false, blocks: 370 })
  await Promise.all([snapshot.close(), feed.close()])
  t.deepEqual(await call(await openStock(t, dir), 'audit'), { valid: 370, invalid: 0 })
})

test('a SLEEP feed can be encrypted', async (t) => {
  const [dir, encryption] = [folder(t), { key: Buffer.alloc(32, 7) }]
  const feed = await openSleep(t, dir, { encryption })
  await feed.append('a secret')
  await feed.close()
  t.false(contents(dir).data.includes(Buffer.from('secret').toString('hex')))
  t.is(`${await (await open(t, Feed, dir, { encryption })).get(0)}`, 'a secret')
})

test('clearing a SLEEP feed frees its space, and purging removes its files', async (t) => {
  const dir = folder(t)
  const feed = await openSleep(t, dir)
  await feed.append(Array.from({ length: 32 }, () => Buffer.alloc(1 << 16, 1)))
  await feed.clear(1, 31)
  t.true(statSync(join(dir, 'data')).blocks * 512 < 1 << 19)
  await feed.purge()
  t.deepEqual(existsSync(dir) ? readdirSync(dir) : [], [])
})

test('what a SLEEP folder has no place for is refused', async (t) => {
  const feed = await openSleep(t, folder(t))
  await t.throwsAsync(feed.setUserData('a', 'b'), { message: /no place for user data/ })
  await t.throwsAsync(feed.append(Buffer.alloc((8 << 20) + 1)), { message: /limit of 8 MiB/ })
  await t.throwsAsync(openSleep(t, folder(t), { userData: { a: 'b' } }), { message: /user data/ })
  await t.throwsAsync(openSleep(t, folder(t), { hash: 'blake3' }), { code: 'BAD_ARGUMENT' })
  t.is((await feed.append('fine')).length, 1)
})
