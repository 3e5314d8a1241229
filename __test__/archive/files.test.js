import {
  existsSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  statSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import test from 'ava'
import Hypercore, { Feed, Store, importArchive } from 'ferrocore'
import {
  Stock10,
  blocks,
  collect,
  connect,
  create,
  createStock,
  folder,
  open,
  stocks
} from '../support/feeds.js'
import { Stock9, call, openClassic } from '../support/stock-9.js'
import { archiveOf } from './servers.js'

const fresh = (t, name = 'sleep.dat') => join(folder(t), name)

async function copyOf(t, feed) {
  const [path, dir] = [fresh(t), fresh(t, 'copy')]
  await feed.export(path)
  return { dir, ...(await importArchive(path, dir, { key: feed.key })) }
}

test('an archive is a read-only feed', async (t) => {
  const values = blocks(300)
  const { path, key, bytes } = await archiveOf(t, values)
  const feed = await open(t, Feed, pathToFileURL(path), key)
  t.like(feed, { format: 'archive', hashType: 'blake2b', length: 300, writable: false, key })
  t.deepEqual(await feed.get(299), values[299])
  t.deepEqual(await feed.getBatch(60, 140), values.slice(60, 140))
  t.deepEqual(await collect(feed.createReadStream()), values)
  t.deepEqual(await feed.seek(15), [2, 1])
  const range = await collect(feed.createByteStream({ byteOffset: 100, byteLength: 900 }))
  t.deepEqual(Buffer.concat(range), Buffer.concat(values).subarray(100, 1000))
  t.like(await feed.audit(), { corrupt: false, blocks: 300 })
  const proof = await feed.proof({
    block: { index: 7, nodes: 0 },
    upgrade: { start: 0, length: 300 }
  })
  t.is((await feed.verifyFullyRemote(proof)).length, 300)

  for (const write of [() => feed.append('x'), () => feed.clear(0), () => feed.purge()]) {
    await t.throwsAsync(write, { code: 'SESSION_NOT_WRITABLE' })
  }
  await t.throwsAsync(new Feed(path, { overwrite: true }).ready(), { code: 'BAD_ARGUMENT' })
  await t.throwsAsync(new Feed(path, Buffer.alloc(32)).ready(), { code: 'STORAGE_CONFLICT' })
  t.deepEqual(readFileSync(path), bytes)
})

test('a missing archive is not created', async (t) => {
  const path = fresh(t)
  await t.throwsAsync(new Feed(path, { format: 'archive' }).ready(), { code: 'STORAGE_EMPTY' })
  await t.throwsAsync(importArchive(path, fresh(t)), { code: 'STORAGE_EMPTY' })
  t.false(existsSync(path))
  t.is(createRequire(import.meta.url)('ferrocore').importArchive, importArchive)
})

for (const [name, Stock] of Object.entries(stocks)) {
  for (const compat of [false, true]) {
    test(`${name} replicates an archive and its import, compat ${compat}`, async (t) => {
      const [writer, path] = [await create(t, { compat }), fresh(t)]
      await writer.append(blocks(150))
      await writer.truncate(130)
      await writer.export(path)
      const { dir } = await copyOf(t, writer)
      for (const storage of [path, dir]) {
        const source = await open(t, Hypercore, storage)
        const peer = await createStock(t, Stock, writer.key)
        connect(t, source, peer)
        await peer.download({ start: 0, end: 130 }).done()
        t.deepEqual([peer.fork, peer.length, await peer.get(129)], [1, 130, blocks(130)[129]])
      }
    })
  }

  test(`an import of a replica of ${name} goes on following it`, async (t) => {
    const writer = await createStock(t, Stock)
    await writer.append(blocks(21))
    const replica = await create(t, writer.key)
    connect(t, writer, replica)
    await replica.download({ start: 0, end: 21 }).done()
    const copy = await open(t, Hypercore, (await copyOf(t, replica)).dir)
    await writer.append('later')
    connect(t, writer, copy)
    t.is(String(await copy.get(21)), 'later')
    t.like(await copy.audit(), { corrupt: false, blocks: 22 })
  })
}

test('an archive serves a peer that knows of a longer feed', async (t) => {
  const [writer, path] = [await create(t), fresh(t)]
  await writer.append(blocks(32))
  await writer.export(path)
  await writer.append(blocks(20))
  const [archive, peer] = [await open(t, Feed, path), await create(t, writer.key)]
  archive.on('storage-error', (error) => t.fail(error.message))
  const disconnect = connect(t, writer, peer)
  await peer.get(40)
  await disconnect()
  connect(t, archive, peer)
  t.deepEqual([await peer.getBatch(0, 32), archive.length], [blocks(32), 32])
})

test('stock 10 opens an import', async (t) => {
  const writer = await create(t)
  await writer.append(blocks(9000))
  const copy = await open(t, Stock10, (await copyOf(t, writer)).dir)
  t.like(copy, { key: writer.key, length: 9000, contiguousLength: 9000, writable: false })
  t.deepEqual(await copy.get(8500), blocks(9000)[8500])
  t.deepEqual(await copy.treeHash(), await writer.treeHash())
})

for (const live of [true, false]) {
  test(`a ${live ? 'signed' : 'static'} feed of stock 9 comes back to it`, async (t) => {
    const source = folder(t)
    const writer = await openClassic(t, Stock9, source, { live })
    await call(writer, 'append', blocks(77))
    if (!live) await call(writer, 'finalize')
    await call(writer, 'close')
    const { dir, format } = await copyOf(t, await open(t, Feed, source, { readOnly: true }))
    const copy = await openClassic(t, Stock9, dir)
    t.deepEqual([format, copy.key, copy.length, copy.live], ['sleep', writer.key, 77, live])
    t.deepEqual(await call(copy, 'audit'), { valid: 77, invalid: 0 })
    t.deepEqual(await call(copy, 'get', 76), blocks(77)[76])
  })
}

test('an encrypted feed is exported as it is stored', async (t) => {
  const [encryption, path] = [{ key: Buffer.alloc(32, 1) }, fresh(t)]
  const writer = await create(t, { encryption })
  await writer.append(['a secret', 'another'])
  await writer.export(path)
  t.false(readFileSync(path).includes('a secret'))
  const feed = await open(t, Feed, path, { encryption })
  t.deepEqual([String(await feed.get(0)), await feed.seek(9)], ['a secret', [1, 1]])
})

test('a sha256 archive reads, does not replicate, and imports as a new feed', async (t) => {
  for (const isStatic of [false, true]) {
    const { path, key } = await archiveOf(t, blocks(9), { hash: 'sha256', static: isStatic })
    const early = new Feed(path, key)
    const failure = new Promise((resolve) => early.replicate(true).on('error', resolve))
    t.like(await failure, { code: 'INVALID_OPERATION' })
    t.throws(() => early.replicate(true), { code: 'INVALID_OPERATION' })
    t.deepEqual([early.hashType, await early.getBatch(0, 9)], ['sha256', blocks(9)])
    await early.close()

    const dir = fresh(t, 'copy')
    const imported = await importArchive(path, dir, { key })
    const copy = await open(t, Feed, dir)
    t.like(imported, { isNew: true, key: copy.key, length: 9 })
    t.true(copy.writable && !copy.key.equals(key))
  }
})

test('an export says what it lacks', async (t) => {
  const [writer, dir] = [await create(t), folder(t)]
  const path = join(dir, 'new', 'sleep.dat')
  await writer.append(blocks(9))
  await t.throwsAsync(writer.export(path, { static: true }), { code: 'BAD_ARGUMENT' })
  await t.throwsAsync(writer.export(path, { hash: 'md5' }), { code: 'BAD_ARGUMENT' })
  await t.throwsAsync(writer.export(''), { code: 'BAD_ARGUMENT' })
  const replica = await create(t, writer.key)
  await t.throwsAsync(replica.export(path, { hash: 'sha256' }), { code: 'SESSION_NOT_WRITABLE' })
  await writer.clear(4, 6)
  await t.throwsAsync(writer.export(path), { code: 'BLOCK_NOT_AVAILABLE', message: /block 4 / })
  t.deepEqual(readdirSync(dir), [])
})

test('an export replaces a file only when told to', async (t) => {
  const [writer, dir] = [await create(t), folder(t)]
  const path = join(dir, 'sleep.dat')
  writeFileSync(path, 'mine')
  await t.throwsAsync(writer.export(path), { code: 'STORAGE_CONFLICT' })
  await t.throwsAsync(writer.export(dir, { overwrite: true }), { code: 'STORAGE_CONFLICT' })
  t.is(readFileSync(path, 'utf8'), 'mine')

  await writer.append(blocks(3))
  const { size } = await writer.export(path, { overwrite: true })
  t.deepEqual([readdirSync(dir), statSync(path).size], [['sleep.dat'], size])
  const before = await open(t, Feed, path)
  await writer.append(blocks(3))
  await writer.export(path, { overwrite: true })
  t.deepEqual(await before.getBatch(0, 3), blocks(3))
})

test('an export follows earlier appends, and is whole whatever comes later', async (t) => {
  const [writer, path] = [await create(t), fresh(t)]
  const earlier = writer.append(blocks(30_000))
  const exporting = writer.export(path)
  for (let round = 0; round < 20; round++) await writer.append(blocks(100))
  const [{ length }] = await Promise.all([exporting, earlier])
  t.true(length >= 30_000)
  t.like(await (await open(t, Feed, path)).audit(), { corrupt: false, blocks: length })
})

test('an import takes an empty folder, and no other', async (t) => {
  const { path } = await archiveOf(t, blocks(3))
  const dir = fresh(t, 'copy')
  mkdirSync(dir)
  t.like(await importArchive(path, dir), { length: 3, format: 'hypercore', isNew: false })
  await t.throwsAsync(importArchive(path, dir), { code: 'STORAGE_CONFLICT' })
  await t.throwsAsync(importArchive(path, path), { code: 'STORAGE_CONFLICT' })
})

test('a damaged archive fails at its block, and its import leaves nothing', async (t) => {
  const { path, bytes } = await archiveOf(t, blocks(20_000))
  bytes[bytes.length - 1] ^= 1
  writeFileSync(path, bytes)
  const [feed, dir] = [await open(t, Feed, path), folder(t)]
  const damage = { code: 'INVALID_ARCHIVE', message: /block 19999 / }
  await t.throwsAsync(feed.get(19_999), damage)
  await t.throwsAsync(collect(feed.createReadStream()), damage)
  await t.throwsAsync(importArchive(path, join(dir, 'new', 'copy')), damage)
  t.deepEqual(readdirSync(dir), [])
})

test('both report progress, and stop for a signal', async (t) => {
  const { path } = await archiveOf(t, blocks(10))
  const feed = await open(t, Feed, path)
  for (const transfer of [(...args) => feed.export(...args), importArchive.bind(null, path)]) {
    const [reports, dir] = [[], folder(t)]
    await transfer(fresh(t), { onprogress: (progress) => reports.push(progress) })
    t.like(reports[0], { blocks: 0, length: 10 })
    t.deepEqual(reports.at(-1), { blocks: 10, bytes: 70, length: 10, byteLength: 70 })

    const controller = new AbortController()
    const options = {
      signal: controller.signal,
      onprogress: () => controller.abort(new Error('no'))
    }
    await t.throwsAsync(transfer(join(dir, 'target'), options), { message: 'no' })
    t.deepEqual(readdirSync(dir), [])
  }
})

test("an export never takes the name of a feed's or a store's own file", async (t) => {
  const [dir, sleep, root] = [folder(t), folder(t), folder(t)]
  const feed = await open(t, Feed, dir)
  await feed.append('block')
  await open(t, Feed, sleep, { format: 'sleep' })
  await open(t, Store, root)
  symlinkSync(join(dir, 'data'), join(root, 'link'))
  const names = [
    [dir, 'oplog'],
    [dir, 'header'],
    [sleep, 'secret_key'],
    [sleep, 'oplog'],
    [root, 'primary-key'],
    [root, 'link']
  ]
  for (const path of names.map((parts) => join(...parts)))
    await t.throwsAsync(feed.export(path, { overwrite: true }), { message: /own file/ }, path)
  await t.notThrowsAsync(feed.export(join(dir, 'sleep.dat')))
  await t.notThrowsAsync(feed.export(join(folder(t), 'data')))
})
