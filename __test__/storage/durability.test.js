import test from 'ava'
import { once } from 'node:events'
import { cpSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { Feed } from 'ferrocore'
import { blocks, connect, create, createStock, folder, open, Stock11 } from '../support/feeds.js'
import { startScript } from '../support/scripts.js'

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
    for (const reports of [1, 40, 150]) {
      const child = startScript(
        t,
        `
        import { writeSync } from 'node:fs'
        import { Feed } from 'ferrocore'
        const feed = new Feed(process.argv[1], { durability: '${durability}' })
        await feed.ready()
        for (let size = 1; ; size = (size * 7) % 401) {
          await feed.append(Array.from({ length: size }, (_, i) => String(feed.length + i)))
          writeSync(1, feed.length + '\\n')
        }`,
        [path]
      )
      const exited = once(child, 'exit')
      const lengths = []
      for await (const line of createInterface(child.stdout))
        if (lengths.push(Number(line)) === reports) child.kill('SIGKILL')
      await exited
      const feed = await open(t, Feed, path)
      t.true(feed.length >= lengths.at(-1))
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
