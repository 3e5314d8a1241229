import test from 'ava'
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync
} from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import Hypercore, { Feed, MemoryStorage, Store } from 'ferrocore'
import {
  blocks,
  collect,
  connect,
  create,
  createStock,
  folder,
  open,
  Stock10,
  Stock11
} from '../support/feeds.js'
import { root } from '../support/scripts.js'

const contents = (path) =>
  readdirSync(path, { recursive: true })
    .toSorted()
    .map((name) => [name, statSync(join(path, name)).isFile() && readFileSync(join(path, name))])

function flip(path, offset) {
  const bytes = readFileSync(path)
  bytes[offset] ^= 1
  writeFileSync(path, bytes)
}

async function refuses(t, path, expected, ...args) {
  const before = contents(path)
  await t.throwsAsync(new Feed(path, ...args).ready(), expected)
  t.deepEqual(contents(path), before)
}

test('a folder goes back and forth with stock 10', async (t) => {
  const path = folder(t)
  const expected = []
  for (const [round, Class] of [Stock10, Hypercore, Stock10, Hypercore, Stock10].entries()) {
    const feed = await open(t, Class, path)
    t.deepEqual(await collect(feed.createReadStream()), expected)
    t.is((await feed.getUserData('note'))?.length, round === 0 ? undefined : 1500 * round)
    await feed.append(blocks(100, round))
    await feed.truncate(feed.length - 7)
    await feed.append('one more')
    await feed.setUserData('note', Buffer.alloc(1500 * (round + 1)))
    expected.push(...blocks(93, round), Buffer.from('one more'))
    t.is(feed.fork, round + 1)
    await feed.close()
  }
  t.false((await (await open(t, Feed, path)).audit()).corrupt)
})

test("stock 10 opens a folder that was never closed, a sparse replica's too", async (t) => {
  const paths = [folder(t), folder(t)]
  const writer = await open(t, Hypercore, paths[0])
  for (const count of [1, 100, 3, 1000]) await writer.append(blocks(count))
  const reader = await open(t, Hypercore, paths[1], writer.key)
  connect(t, writer, reader)
  await Promise.all([reader.get(3), reader.download({ start: 500, end: 900 }).done()])
  for (const [position, original] of [writer, reader].entries()) {
    const copy = folder(t)
    cpSync(paths[position], copy, { recursive: true })
    const stock = await open(t, Stock10, copy)
    const read = (feed) =>
      Promise.all([0, 3, 499, 500, 899, 1103].map((index) => feed.get(index, { wait: false })))
    t.deepEqual([stock.length, await read(stock)], [1104, await read(original)])
  }
})

test("stock 10's sparse replica opens, and goes on downloading", async (t) => {
  const writer = await createStock(t, Stock10)
  await writer.append(blocks(300))
  const path = folder(t)
  const stock = await open(t, Stock10, path, writer.key)
  connect(t, writer, stock)
  for (const index of [5, 6, 7, 8, 9, 200]) await stock.get(index)
  await stock.clear(7)
  await stock.close()
  const ours = await open(t, Feed, path)
  t.deepEqual([await ours.count(0, 300), await ours.get(200)], [5, blocks(300)[200]])
  connect(t, writer, ours)
  t.deepEqual(await ours.getBatch(0, 300), blocks(300))
})

for (const name of ['v10.0.0-alpha.39', 'v10.4.1', 'v10.4.1-partial']) {
  const fixture = join(root, '../shared/fixtures/hypercore-10', name)
  const ifShared = existsSync(fixture) ? test : test.skip
  ifShared(`the folder that ${name} wrote opens whole`, async (t) => {
    const path = folder(t)
    for (const file of readdirSync(fixture))
      writeFileSync(join(path, file), readFileSync(join(fixture, file)))
    for (const Class of [Feed, Stock10]) {
      const feed = await open(t, Class, path)
      t.deepEqual(
        await collect(feed.createReadStream()),
        Array.from({ length: 1000 }, (_, index) => Buffer.of(index))
      )
      if (Class === Feed) t.like(await feed.audit(), { corrupt: false, blocks: 1000 })
      await feed.close()
    }
  })
}

test('all state is the same after a reopen, on disk and in memory', async (t) => {
  const writer = await create(t)
  await writer.append(blocks(50))
  await writer.truncate(40)
  for (const storage of [pathToFileURL(folder(t)), new MemoryStorage()]) {
    const reader = await open(t, Hypercore, storage, writer.key)
    connect(t, writer, reader)
    await reader.download({ blocks: [0, 1, 30] }).done()
    const state = async (feed) => [
      await feed.info(),
      feed.manifest,
      feed.remoteContiguousLength,
      await feed.proof({ upgrade: { start: 0, length: 40 } })
    ]
    const before = await state(reader)
    await reader.close()
    t.deepEqual(await state(await open(t, Hypercore, storage)), before)
    t.like(before, [{ length: 40, contiguousLength: 2, fork: 1 }, writer.manifest, 40])
  }
})

test('a second writer is refused, whichever of the two is stock 10', async (t) => {
  for (const [First, Second] of [
    [Feed, Feed],
    [Stock10, Feed],
    [Feed, Stock10]
  ]) {
    const path = folder(t)
    await open(t, First, path)
    await t.throwsAsync(new Second(path).ready(), { code: 'ELOCKED' })
  }
})

test('read-only handles share a folder and change nothing', async (t) => {
  const path = folder(t)
  const writer = await open(t, Feed, path)
  await writer.append('a')
  await writer.close()
  const before = contents(path)
  const readers = [
    await open(t, Feed, path, { readOnly: true }),
    await open(t, Feed, path, { readOnly: true })
  ]
  t.deepEqual([`${await readers[1].get(0)}`, readers[1].writable], ['a', false])
  await t.throwsAsync(readers[0].append('b'), { code: 'SESSION_NOT_WRITABLE' })
  await t.throwsAsync(new Feed(path).ready(), { code: 'ELOCKED' })
  await Promise.all(readers.map((reader) => reader.close()))
  await t.throwsAsync(readers[0].purge(), { code: 'SESSION_NOT_WRITABLE' })
  t.deepEqual(contents(path), before)
})

test('a folder that holds another feed is refused, unless it is to be replaced', async (t) => {
  const path = folder(t)
  const first = await open(t, Feed, path)
  await first.append('a')
  await first.close()
  const other = await create(t)
  await refuses(t, path, { code: 'STORAGE_CONFLICT' }, other.key)
  await refuses(t, path, { code: 'STORAGE_CONFLICT' }, { keyPair: other.keyPair })
  await refuses(t, path, { code: 'STORAGE_CONFLICT' }, { hash: 'blake3' })
  await t.throwsAsync(new Store(path).ready(), { code: 'STORAGE_CONFLICT' })
  t.like(await open(t, Feed, path, other.key, { force: true }), { key: other.key, length: 0 })
})

test('a format that is not opened yet is named, and never taken for an empty folder', async (t) => {
  const rocks = folder(t)
  await (await open(t, Stock11, rocks)).close()
  await refuses(t, rocks, { code: 'UNSUPPORTED_FORMAT', message: /Hypercore 11/ })
  await t.throwsAsync(new Store(rocks).ready(), { code: 'UNSUPPORTED_FORMAT' })
  const sleep = folder(t)
  for (const name of ['key', 'tree', 'signatures'])
    writeFileSync(join(sleep, name), Buffer.alloc(32, 5))
  await refuses(t, sleep, { code: 'OPLOG_CORRUPT', message: /SLEEP header/ })
})

test('files that are not ours are never replaced', async (t) => {
  for (const [name, code] of [
    ['data', 'STORAGE_CONFLICT'],
    ['oplog', 'OPLOG_CORRUPT']
  ]) {
    const path = folder(t)
    writeFileSync(join(path, name), 'my own notes')
    await refuses(t, path, { code })
    await refuses(t, path, { code }, { overwrite: true })
  }
  await refuses(t, folder(t), { code: 'STORAGE_EMPTY' }, { createIfMissing: false })
})

test('only the owner can read the secret key', async (t) => {
  const path = folder(t)
  const feed = await open(t, Feed, path, { userData: { big: Buffer.alloc(9000) } })
  await feed.close()
  const holders = contents(path).filter(([, bytes]) => bytes.includes(feed.keyPair.secretKey))
  t.true(holders.length > 0)
  for (const [name] of holders) t.is(statSync(join(path, name)).mode & 0o077, 0)
})

test('damaged roots are reported, and nothing is deleted', async (t) => {
  for (const damage of [(tree) => flip(tree, 3 * 40 + 20), rmSync]) {
    const path = folder(t)
    const feed = await open(t, Feed, path)
    await feed.append(blocks(4))
    await feed.close()
    damage(join(path, 'tree'))
    await refuses(t, path, { code: 'OPLOG_CORRUPT', message: /tree is damaged/ })
  }
})

test('audit names a damaged block, and a replica fetches it again', async (t) => {
  const writer = await create(t)
  await writer.append(Array.from({ length: 500 }, (_, index) => Buffer.alloc(10, index)))
  const path = folder(t)
  const reader = await open(t, Feed, path, writer.key)
  connect(t, writer, reader)
  await reader.download({ end: 500 }).done()
  flip(join(path, 'data'), 1234)
  t.like(await reader.audit({ dryRun: true }), {
    corrupt: true,
    damaged: [{ start: 123, end: 124 }],
    blocks: 499
  })
  t.true(await reader.has(123))
  t.is((await reader.audit()).droppedBlocks, 1)
  t.deepEqual(await reader.get(123), Buffer.alloc(10, 123))
  t.false((await reader.audit()).corrupt)
})
