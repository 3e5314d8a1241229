import test from 'ava'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Feed } from 'ferrocore'
import { blocks, folder, open } from '../support/feeds.js'
import { seeded } from '../support/random.js'
import { contents, joined, openSleep, openStock, stockFolder, transfer } from '../support/sleep.js'
import { call, openClassic, ram, requireOlder } from '../support/stock-9.js'
import { killWriter } from './killing.js'

const range = (start, end) => Array.from({ length: end - start }, (_, index) => start + index)
const differing = (a, b) => Object.keys({ ...a, ...b }).filter((name) => a[name] !== b[name])

/** Lets stock fetch all that `replica` lacks, which it finds by the bitfield's index. */
async function downloadRest(t, source, replica) {
  const streams = [source.replicate(true, { live: true }), replica.replicate(false, { live: true })]
  for (const stream of streams) stream.on('error', () => {})
  streams[0].pipe(streams[1]).pipe(streams[0])
  await call(replica, 'download', { start: 0, end: source.length, linear: true })
  t.is(replica.downloaded(), source.length)
  for (const stream of streams) stream.destroy()
}

for (const sizes of [[], [1], [1, 1, 1, 2, 7, 20], [8191, 1, 1], [5000, 20_000, 7768]]) {
  test(`appends of [${sizes}] blocks give the files that stock 9 writes`, async (t) => {
    const batches = sizes.map((size, index) => blocks(size, `batch ${index}`))
    const { dir, keyPair } = await stockFolder(t, batches)
    for (const durability of ['grouped', 'none']) {
      const ours = folder(t)
      const feed = await openSleep(t, ours, { keyPair, durability })
      for (const batch of batches) await feed.append(batch)
      await feed.close()
      t.deepEqual(differing(contents(ours), contents(dir)), [])
    }
  })
}

test('a folder goes back and forth with stock 9, as each appends and clears', async (t) => {
  const [dir, all, random] = [folder(t), [], seeded(1)]
  const held = new Set()
  for (let round = 0; round < 8; round++) {
    const isOurs = round % 2 === 0
    const feed = await (isOurs ? openSleep(t, dir) : openStock(t, dir))
    const use = (method, ...args) => (isOurs ? feed[method](...args) : call(feed, method, ...args))
    t.is(feed.length, all.length)
    const has = await Promise.all(all.map((_, index) => feed.has(index)))
    t.true(has.every((isHeld, index) => isHeld === held.has(index)))
    if (isOurs) t.like(await feed.audit(), { corrupt: false, blocks: held.size })
    for (const index of [...held].filter(() => random.below(200) === 0)) {
      t.deepEqual(await use('get', index), all[index])
    }

    const added = blocks(1 + random.below(4000), `round ${round}`)
    await use('append', added)
    for (const block of added) held.add(all.push(block) - 1)
    const start = random.below(all.length - 300)
    await use('clear', start, start + 290)
    for (const index of range(start, start + 290)) held.delete(index)
    await use('close')
  }
  t.true(all.length > 8192)
})

test("stock 9's sparse replica keeps its islands, and completes after we change it", async (t) => {
  const [all, dir] = [blocks(17_000), folder(t)]
  const source = await openStock(t, ram)
  const replica = await openStock(t, dir, source.key, { sparse: true })
  const wanted = { 3: [1], 6: [5], 100: [70, 99], 8195: [8191, 8192], 17_000: [16_384, 16_999] }
  for (const [length, indexes] of Object.entries(wanted)) {
    await call(source, 'append', all.slice(source.length, Number(length)))
    await transfer(source, replica, indexes)
  }
  await call(replica, 'close')

  const before = contents(dir)
  const feed = await openSleep(t, dir)
  t.like(feed, { length: 17_000, byteLength: source.byteLength, writable: false, rolledBack: 0 })
  t.like(await feed.audit(), { corrupt: false, blocks: 8 })
  for (const index of Object.values(wanted).flat()) t.deepEqual(await feed.get(index), all[index])
  t.deepEqual(differing(contents(dir), before), [])
  await feed.clear(8192)
  await feed.close()

  const again = await openStock(t, dir, { sparse: true })
  t.deepEqual([again.length, again.downloaded()], [17_000, 7])
  await transfer(again, await openStock(t, ram, source.key), [1, 70, 8191])
  await downloadRest(t, source, again)
  await call(again, 'close')
  t.like(await (await openSleep(t, dir)).audit(), { corrupt: false, blocks: 17_000 })
})

/** What Hypercore 6.22 began a folder with. Later versions keep the page size that they find. */
function withOldPages(dir) {
  const header = Buffer.concat([Buffer.from([5, 2, 0x57, 0, 0, 0x0d, 0])], 32)
  writeFileSync(join(dir, 'bitfield'), header)
  return dir
}

for (const pageSize of [3584, 3328]) {
  test(`stock 9 finds each hole that we clear in full pages of ${pageSize} bytes`, async (t) => {
    const [all, dir] = [blocks(33_000), pageSize === 3328 ? withOldPages(folder(t)) : folder(t)]
    const source = await openStock(t, ram)
    const copy = await openStock(t, dir, source.key, {
      secretKey: source.secretKey,
      storeSecretKey: false
    })
    await Promise.all([source, copy].map((feed) => call(feed, 'append', all)))
    await call(copy, 'close')
    const feed = await openSleep(t, dir)
    const holes = [40, 4100, 8191, 8192, 12_000, 16_383, 24_576, 32_767, 32_999]
    for (const index of holes) await feed.clear(index)
    await feed.close()
    t.is(readFileSync(join(dir, 'bitfield')).length, 32 + 5 * pageSize)

    const replica = await openStock(t, dir, { sparse: true })
    const missing = replica.bitfield.iterator(0, all.length)
    t.deepEqual(
      [...holes, -1].map(() => missing.next()),
      [...holes, -1]
    )
    await downloadRest(t, source, replica)
  })
}

for (const version of [6, 7, 8]) {
  for (const pageSize of [3584, 3328]) {
    test(`a folder of stock ${version} with ${pageSize}-byte pages stays one that it can serve`, async (t) => {
      const [hypercore, all] = [requireOlder(`hypercore-${version}`), blocks(8300)]
      const dir = pageSize === 3328 ? withOldPages(folder(t)) : folder(t)
      const old = await openClassic(t, hypercore, dir)
      await call(old, 'append', all.slice(0, 8200))
      await call(old, 'close')

      const feed = await open(t, Feed, dir)
      t.like(await feed.audit(), { corrupt: false, blocks: 8200 })
      await feed.append(all.slice(8200))
      await feed.close()
      t.is(readFileSync(join(dir, 'bitfield')).readUInt16BE(5), pageSize)

      const again = await openClassic(t, hypercore, dir)
      t.is(joined(await call(again, 'getBatch', 0, 8300)), joined(all))
      const replica = await openClassic(t, hypercore, ram, old.key)
      await transfer(again, replica, [8299])
      t.is(replica.length, 8300)
    })
  }
}

test("a static feed has stock's key and files, and each opens the other's", async (t) => {
  const batches = [blocks(5), blocks(6, 'more')]
  const change = (feed) => call(feed, 'finalize')
  const theirs = await stockFolder(t, batches, { live: false, change })
  const dir = folder(t)
  for (const batch of batches) {
    const draft = await open(t, Feed, dir, { static: true })
    t.is(draft.key, null)
    await draft.append(batch)
    if (batch === batches[1]) await draft.finalize()
    t.deepEqual(draft.key, batch === batches[1] ? theirs.key : null)
    await draft.close()
  }
  t.deepEqual(differing(contents(dir), contents(theirs.dir)), [])

  const feed = await open(t, Feed, theirs.dir)
  t.like(await feed.audit(), { corrupt: false, blocks: 11 })
  await t.throwsAsync(feed.append('more'), { code: 'SESSION_NOT_WRITABLE' })
  await feed.close()
  const replica = folder(t)
  const stock = await openStock(t, replica, theirs.key)
  await transfer(await openStock(t, dir), stock, [9])
  await call(stock, 'close')
  t.like(await (await open(t, Feed, replica)).audit(), { corrupt: false, blocks: 1 })
})

test('stock 9 and we keep each other out of an open folder', async (t) => {
  const { dir } = await stockFolder(t, [blocks(3)])
  const stock = await openStock(t, dir)
  await t.throwsAsync(open(t, Feed, dir), { code: 'ELOCKED' })
  await t.throwsAsync(open(t, Feed, dir, { readOnly: true }), { code: 'ELOCKED' })
  await call(stock, 'close')
  const feed = await open(t, Feed, dir)
  await t.throwsAsync(openStock(t, dir), { code: 'ELOCKED' })
  await t.throwsAsync(open(t, Feed, dir), { code: 'ELOCKED' })
  t.is((await feed.append('still ours')).length, 4)
})

for (const length of [0, 4, 7]) {
  test(`a feed that stock 9 truncated to ${length} blocks keeps just those, and grows`, async (t) => {
    const change = (feed) => call(feed, 'truncate', length)
    const { dir, key } = await stockFolder(t, [blocks(4), blocks(11).slice(4)], { change })
    const feed = await open(t, Feed, dir)
    t.deepEqual([feed.length, await feed.count(0, 11), feed.rolledBack], [length, length, 0])
    t.like(await feed.audit(), { corrupt: false, blocks: length })
    await feed.append('new')
    await feed.close()
    const replica = await openStock(t, ram, key)
    await transfer(await openStock(t, dir), replica, range(0, length + 1))
    t.is(joined(await call(replica, 'getBatch', 0, length + 1)), joined([...blocks(length), 'new']))
  })
}

for (const count of [0, 5, 30]) {
  test(`a feed of ${count} blocks that stock 9 wrote over another has nothing of that`, async (t) => {
    const { dir } = await stockFolder(t, [blocks(3, 'old'), blocks(17, 'older')])
    const stock = await openStock(t, dir, { overwrite: true })
    await call(stock, 'append', blocks(count))
    await call(stock, 'close')
    const feed = await open(t, Feed, dir)
    t.deepEqual([feed.key, feed.length], [stock.key, count])
    await feed.append('new')
    // Stock leaves the other feed's signatures in the slots that it skips. An audit removes them.
    const { blocks: sound, faults } = await feed.audit()
    t.deepEqual([sound, faults.length], [count + 1, count > 0 ? 1 : 0])
    t.like(await feed.audit(), { corrupt: false, blocks: count + 1 })
  })
}

for (const durability of ['grouped', 'each', 'none']) {
  test(`no resolved append is lost when a SLEEP writer with '${durability}' is killed`, async (t) => {
    const dir = folder(t)
    const random = seeded(durability.charCodeAt(0))
    for (let round = 0; round < 3; round++) {
      const reported = await killWriter(t, dir, { format: 'sleep', durability }, random)

      const before = contents(dir)
      const reader = await open(t, Feed, dir, { readOnly: true })
      const { length } = reader
      t.true(length >= reported)
      t.like(await reader.audit(), { corrupt: false, blocks: length })
      await reader.close()
      t.deepEqual(differing(contents(dir), before), [])

      await (await open(t, Feed, dir)).close()
      const stock = await openStock(t, dir)
      t.is(joined(await call(stock, 'getBatch', 0, stock.length)), joined(range(0, length)))
      await call(stock, 'close')
    }
  })
}
