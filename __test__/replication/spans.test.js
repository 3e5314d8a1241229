// Between our own peers, blocks travel in spans. Nothing but the number of messages may show it.
import test from 'ava'
import { blocks, connect, create, createStock, Stock11, until } from '../support/feeds.js'

const replies = (feed) => feed.replicator.stats.wireData.rx

async function pair(t, count) {
  const writer = await create(t)
  await writer.append(blocks(count))
  return [writer, await create(t, writer.key)]
}

/** The index and size of each block that `event` tells of, in the order of the indexes. */
function record(feed, event) {
  const seen = []
  feed.on(event, (index, size) => seen.push([index, size]))
  return () => seen.toSorted(([a], [b]) => a - b)
}

test('a range moves in spans', async (t) => {
  const [writer, reader] = await pair(t, 50_000)
  connect(t, writer, reader)
  await reader.download({ start: 3, end: 49_999 }).done()
  t.true(replies(reader) < 200)
  t.like(await reader.audit(), { corrupt: false, blocks: 49_996 })
})

test('sparse ranges give the events and the bitfield that they give on stock', async (t) => {
  const [writer, ours] = await pair(t, 2000)
  const stock = await createStock(t, Stock11, writer.key)
  const results = []
  for (const reader of [ours, stock]) {
    const [downloads, uploads] = [record(reader, 'download'), record(writer, 'upload')]
    const disconnect = connect(t, writer, reader)
    for (const start of [5, 700, 1501]) await reader.download({ start, length: 333 }).done()
    await disconnect()
    const held = await Promise.all(blocks(2000).map((_, index) => reader.has(index)))
    results.push({ downloads: downloads(), uploads: uploads(), held })
  }
  t.deepEqual(results[0], results[1])
  t.is(results[0].downloads.length, 999)
  t.true(replies(ours) < 200)
})

test('a live tail comes in spans, also across a fork', async (t) => {
  const [writer, reader] = await pair(t, 3000)
  const reach = (length) => until(reader, 'download', () => reader.contiguousLength === length)
  connect(t, writer, reader)
  reader.download({ start: 0, end: -1 })
  await reach(3000)
  await Promise.all([writer.append(blocks(3000, 'tail')), reach(6000)])
  await writer.truncate(1001)
  await Promise.all([writer.append(blocks(7000, 'fork')), reach(8001)])
  t.deepEqual(await reader.getBatch(0, 8001), [...blocks(1001), ...blocks(7000, 'fork')])
  t.true(replies(reader) < 400)
})

test('peers that each hold a part supply the whole in spans', async (t) => {
  const [writer, reader] = await pair(t, 9000)
  for (const start of [0, 3000, 6000]) {
    const part = await create(t, writer.key)
    const disconnect = connect(t, writer, part)
    await part.download({ start, length: 3000 }).done()
    await disconnect()
    connect(t, part, reader)
  }
  const downloads = record(reader, 'download')
  await reader.download({ end: 9000 }).done()
  t.deepEqual(
    downloads(),
    blocks(9000).map((block, index) => [index, block.length])
  )
  t.true(replies(reader) < 400)
})
