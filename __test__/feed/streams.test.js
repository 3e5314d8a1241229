import test from 'ava'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { blocks, collect, connect, create } from '../support/feeds.js'

test('what is written to a stream is read from one', async (t) => {
  const feed = await create(t)
  const written = blocks(30_000)
  await pipeline(Readable.from(written), feed.createWriteStream())
  t.true(Buffer.concat(await collect(feed.createReadStream())).equals(Buffer.concat(written)))
  t.deepEqual(await collect(feed.createReadStream({ start: 10, end: 13 })), written.slice(10, 13))
})

test('empty blocks pass through streams, also at the end', async (t) => {
  const feed = await create(t)
  const written = ['', 'a', '', ''].map((text) => Buffer.from(text))
  await pipeline(Readable.from(written), feed.createWriteStream())
  t.deepEqual(await collect(feed.createReadStream()), written)
})

test('a live stream follows appends, and destroying it ends its wait', async (t) => {
  const feed = await create(t, { valueEncoding: 'utf-8' })
  await feed.append('old')
  const stream = feed.createReadStream({ live: true })
  const values = stream[Symbol.asyncIterator]()
  t.is((await values.next()).value, 'old')
  await feed.append('new')
  t.is((await values.next()).value, 'new')
  stream.destroy()
  await once(stream, 'close')
  t.is(feed.activeRequests.length, 0)
})

test('a stream that reaches a cleared block waits, times out or ends, as its options say', async (t) => {
  const [feed, all] = [await create(t), blocks(5)]
  const copy = await create(t, feed.key)
  await feed.append(all)
  const disconnect = connect(t, feed, copy)
  await copy.download({ end: 5 }).done()
  await disconnect()
  await feed.clear(2)

  t.deepEqual(await collect(feed.createReadStream({ wait: false })), all.slice(0, 2))
  t.deepEqual(await collect(feed.createByteStream({ wait: false })), all.slice(0, 2))
  await t.throwsAsync(collect(feed.createReadStream({ timeout: 1 })), { code: 'REQUEST_TIMEOUT' })
  const waiting = collect(feed.createReadStream())
  connect(t, feed, copy)
  t.deepEqual(await waiting, all)
})

test('a signal aborts a stream', async (t) => {
  const controller = new AbortController()
  const feed = await create(t, { onwait: () => controller.abort() })
  await t.throwsAsync(collect(feed.createReadStream({ live: true, signal: controller.signal })), {
    message: /abort/i
  })
})

test('a byte stream gives any range, across blocks and from a peer', async (t) => {
  const writer = await create(t, { encryption: Buffer.alloc(32, 1) })
  await writer.append(['abc', '', 'd', 'efgh'])
  const reader = await create(t, writer.key, { encryption: Buffer.alloc(32, 1) })
  connect(t, writer, reader)
  await reader.update({ wait: true })
  for (let byteOffset = 8; byteOffset >= 0; byteOffset--) {
    for (const byteLength of [undefined, 0, Math.min(2, 8 - byteOffset)]) {
      const bytes = Buffer.concat(
        await collect(reader.createByteStream({ byteOffset, byteLength }))
      )
      t.is(`${bytes}`, 'abcdefgh'.slice(byteOffset).slice(0, byteLength))
    }
  }
})

test('a stream gives the values before one that does not decode', async (t) => {
  const feed = await create(t, { valueEncoding: 'json' })
  await feed.append([1, 2, Buffer.from('{')])
  t.deepEqual(await collect(feed.createReadStream({ end: 2 })), [1, 2])
  await t.throwsAsync(collect(feed.createReadStream()), { code: 'DECODING_ERROR' })
})

test('a write stream fails on a feed that is not writable', async (t) => {
  const reader = await create(t, Buffer.alloc(32, 1))
  await t.throwsAsync(pipeline(Readable.from(['a']), reader.createWriteStream()), {
    code: 'SESSION_NOT_WRITABLE'
  })
})

test('bytes that a peer shifts between two blocks do not move a byte stream', async (t) => {
  const writer = await create(t)
  await writer.append(blocks(8))
  const reader = await create(t, writer.key)
  connect(t, writer, reader)
  await reader.update({ wait: true })
  const proof = await writer.proof({ hash: { index: 8, nodes: 3 } })
  proof.hash.nodes[0].size += 3
  proof.hash.nodes[1].size -= 3
  t.true(await reader.applyProof(proof))
  const bytes = await collect(reader.createByteStream({ byteOffset: 36, byteLength: 13 }))
  t.is(`${Buffer.concat(bytes)}`, 'lock 5block 6')
})
