import test from 'ava'
import { cpSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { Feed } from 'ferrocore'
import {
  blocks,
  connect,
  create,
  createStock,
  folder,
  open,
  Stock10,
  Stock11
} from '../support/feeds.js'
import { seeded } from '../support/random.js'
import { killWriter } from './killing.js'

/** Holds every sync of `feed` back until the result is called. */
function stallSyncs(feed) {
  const { log } = feed.core
  const sync = log.sync.bind(log)
  let release
  const released = new Promise((resolve) => (release = resolve))
  const asked = new Promise((resolve) => {
    log.sync = () => {
      resolve()
      return released.then(sync)
    }
  })
  return { asked, release }
}

for (const durability of ['grouped', 'each', 'none']) {
  test(`no resolved append is lost when a writer with durability '${durability}' is killed`, async (t) => {
    const path = folder(t)
    const random = seeded(durability.charCodeAt(0))
    for (let round = 0; round < 3; round++) {
      const reported = await killWriter(t, path, { durability }, random)
      const feed = await open(t, Feed, path)
      t.true(feed.length >= reported)
      t.true(
        (await feed.getBatch(0, feed.length)).every((block, index) => `${block}` === `${index}`)
      )
      t.false((await feed.audit()).corrupt)
      await feed.close()
    }
  })
}

test('an append whose data never reached the disk is rolled back', async (t) => {
  const [path, copy] = [folder(t), folder(t)]
  const feed = await open(t, Feed, path)
  await feed.append(blocks(100))
  await feed.flush()
  const { byteLength } = feed
  await feed.append(blocks(100, 'unsynced'))
  cpSync(path, copy, { recursive: true })
  truncateSync(join(copy, 'data'), byteLength + 50)
  const recovered = await open(t, Feed, copy)
  t.deepEqual([feed.rolledBack, recovered.rolledBack], [0, 1])
  t.deepEqual(
    [recovered.length, await recovered.treeHash(), (await recovered.audit()).corrupt],
    [100, await feed.treeHash(100), false]
  )
})

test('a new length is announced at once, and its signature only after a sync', async (t) => {
  const writer = await create(t)
  const reader = await createStock(t, Stock11, writer.key)
  connect(t, writer, reader)
  await writer.append('synced')
  await reader.get(0)

  const { asked, release } = stallSyncs(writer)
  await writer.append('unsynced')
  await asked
  await reader.clear(0)
  t.is(`${await reader.get(0)}`, 'synced', 'other answers go ahead')
  t.deepEqual([reader.peers[0].remoteLength, reader.length], [2, 1])
  release()
  t.is(`${await reader.get(1)}`, 'unsynced')
})

test('a proof waits for the sync too', async (t) => {
  const feed = await create(t)
  const { asked, release } = stallSyncs(feed)
  await feed.append('a')
  const proving = feed.proof({ upgrade: { start: 0, length: 1 } })
  t.is(
    await Promise.race([proving, asked.then(() => new Promise(setImmediate)).then(() => 'held')]),
    'held'
  )
  release()
  t.truthy((await proving).upgrade.signature)
})

test('stock 10 reads the entries of a writer that died, past its receipts for syncs', async (t) => {
  const [path, copy] = [folder(t), folder(t)]
  const feed = await open(t, Feed, path)
  for (const block of blocks(3)) await feed.append(block).then(() => feed.flush())
  cpSync(path, copy, { recursive: true })
  const stock = await open(t, Stock10, copy)
  t.deepEqual(await Promise.all([0, 1, 2].map((index) => stock.get(index))), blocks(3))
})
