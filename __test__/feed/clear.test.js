import test from 'ava'
import { readdirSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import Hypercore, { MemoryStorage } from 'ferrocore'
import { blocks, create, folder, open } from '../support/feeds.js'

const held = async (feed) =>
  (await feed.getBatch(0, feed.length, { wait: false })).flatMap((block, index) =>
    block ? index : []
  )

test('clearing gives disk space back, and spares the neighbours', async (t) => {
  const path = folder(t)
  const feed = await open(t, Hypercore, path)
  await feed.append(Array.from({ length: 2000 }, (_, index) => Buffer.alloc(1000, index)))
  await feed.flush()
  const before = statSync(join(path, 'data')).blocks
  const { blocks: freed } = await feed.clear(1, 1999, { diff: true })
  t.like(await feed.audit(), { corrupt: false, blocks: 2 })
  t.is(feed.contiguousLength, 1)
  t.is(freed, (before - statSync(join(path, 'data')).blocks) * 512)
  if (process.platform === 'linux') t.true(freed > 1_900_000)
})

test('clearing block by block frees memory too', async (t) => {
  const feed = await open(t, Hypercore, new MemoryStorage())
  await feed.append(Array.from({ length: 300 }, () => Buffer.alloc(1000)))
  for (let index = 0; index < 300; index++) await feed.clear(index)
  t.is((await feed.info({ storage: true })).storage.blocks, 0)
})

test('what is known locally is answered locally after a clear', async (t) => {
  const feed = await create(t)
  await feed.append(blocks(10))
  const before = [await feed.treeHash(), await feed.treeHash(5), await feed.seek(30)]
  await feed.clear(0, Infinity)
  t.deepEqual([await feed.treeHash(), await feed.treeHash(5), await feed.seek(30)], before)
  t.is((await feed.append('more')).length, 11)
})

test('ranges across the pages of the bitfield are right, also after a reopen', async (t) => {
  const path = folder(t)
  let feed = await open(t, Hypercore, path)
  const batch = Array.from({ length: 2 ** 17 + 8 }).fill(Buffer.alloc(0))
  for (let round = 0; round < 16; round++) await feed.append(batch)
  for (const edge of [32_768, 2_097_152]) await feed.clear(edge - 3, edge + 2)
  for (const isReopened of [false, true]) {
    if (isReopened) feed = await feed.close().then(() => open(t, Hypercore, path))
    for (const edge of [32_768, 2_097_152]) {
      t.deepEqual(await Promise.all([-4, -3, 0, 1, 2].map((step) => feed.has(edge + step))), [
        true,
        false,
        false,
        false,
        true
      ])
    }
    t.deepEqual([await feed.count(0, Infinity), feed.contiguousLength], [feed.length - 10, 32_765])
  }
})

test('a sweep keeps what was read or marked, and marks survive a reopen', async (t) => {
  const path = folder(t)
  const feed = await open(t, Hypercore, path)
  await feed.append(blocks(20))
  await feed.markBlock(0)
  await feed.startMarking()
  await t.throwsAsync(feed.startMarking(), { code: 'ERR_ASSERTION' })
  await feed.get(3)
  await feed.getBatch(6, 8)
  await feed.markBlock(17, 19)
  await feed.markBlock(20, Infinity)
  await feed.close()
  const reopened = await open(t, Hypercore, path)
  await reopened.sweep()
  t.deepEqual(await held(reopened), [3, 6, 7, 17, 18])
})

test("purge closes every handle and deletes the feed's files, and no others", async (t) => {
  for (const closeFirst of [false, true]) {
    const path = folder(t)
    writeFileSync(join(path, 'notes.txt'), 'mine')
    const feed = await open(t, Hypercore, path)
    await feed.append(blocks(3))
    await feed.setUserData('big', Buffer.alloc(10_000))
    const session = feed.session({ weak: closeFirst })
    if (closeFirst) await feed.close()
    await feed.purge()
    t.deepEqual([feed.closed, session.closed, readdirSync(path)], [true, true, ['notes.txt']])
  }
})
