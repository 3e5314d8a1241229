import test from 'ava'
import { once } from 'node:events'
import c from 'compact-encoding'
import crypto from 'hypercore-crypto'
import { Writable } from 'streamx'
import Hypercore from 'ferrocore'
import { blocks, collect, connect, create, folder, open, until } from '../support/feeds.js'
import { tamper, writerOf } from '../support/peers.js'

const carriesBlocks = (name) => name === 'data' || name === 'span'

test('a BLAKE3 feed replicates between our own peers', async (t) => {
  const writer = await writerOf(t, 3000, { hash: 'blake3' })
  const reader = await create(t, writer.key)
  connect(t, writer, reader)
  t.deepEqual(await reader.getBatch(0, 3000), blocks(3000))
  t.is(reader.manifest.hash, 'blake3')
  t.notDeepEqual(await reader.treeHash(), await (await writerOf(t, 3000)).treeHash())
})

test('a peer that is behind still serves the blocks under our first root', async (t) => {
  const keyPair = crypto.keyPair()
  const [behind, ahead] = [await writerOf(t, 11, { keyPair }), await writerOf(t, 12, { keyPair })]
  const reader = await create(t, ahead.key)
  const disconnect = connect(t, ahead, reader)
  await reader.update({ wait: true })
  await disconnect()
  connect(t, behind, reader)
  t.deepEqual(await reader.get(7), blocks(8)[7])
})

test('a linear download arrives in order', async (t) => {
  const writer = await writerOf(t, 20_000)
  const reader = await create(t, writer.key)
  const order = []
  reader.on('download', (index) => order.push(index))
  connect(t, writer, reader)
  await reader.download({ end: 20_000, linear: true }).done()
  t.true(order.length === 20_000 && order.every((index, position) => index === position))
})

test('many feeds share a connection with another protocol', async (t) => {
  const writers = await Promise.all([1, 2, 3, 4].map((count) => writerOf(t, count)))
  const readers = await Promise.all(writers.map(({ key }) => create(t, key)))
  const { streams } = connect(t, writers[0], readers[0])
  const [ours, theirs] = streams.map(Hypercore.getProtocolMuxer)
  for (const writer of writers) writer.replicate(ours)
  for (const reader of readers) reader.replicate(streams[1])
  const heard = new Promise((onmessage) =>
    theirs.createChannel({ protocol: 'chat', messages: [{ encoding: c.string, onmessage }] }).open()
  )
  const chat = ours.createChannel({ protocol: 'chat', messages: [{ encoding: c.string }] })
  chat.open()
  chat.messages[0].send('hello')
  t.deepEqual(await Promise.all(readers.map((reader, index) => reader.get(index))), blocks(4))
  t.is(await heard, 'hello')
})

test("each peer's sync state is shown", async (t) => {
  const writer = await writerOf(t, 3)
  const reader = await create(t, writer.key, { eagerUpgrade: false })
  const first = new Promise((resolve) => reader.once('peer-add', (peer) => resolve(peer.syncState)))
  connect(t, writer, reader)
  t.is(await first, 'connecting')
  const states = async (...expected) => {
    const now = () => [reader.peers[0]?.syncState, writer.peers[0]?.syncState]
    while (`${now()}` !== `${expected}`) await new Promise(setImmediate)
    t.pass()
  }
  await states('ahead', 'behind')
  t.true(await reader.update({ wait: true }))
  await states('synced', 'synced')
  t.false(await reader.update({ wait: true }))
  await writer.truncate(1)
  await states('forked', 'forked')
})

test('a block that does not verify is never stored, and another peer supplies it', async (t) => {
  const writer = await writerOf(t, 100)
  const [liar, reader] = [await create(t, writer.key), await create(t, writer.key)]
  const leave = connect(t, writer, liar)
  await liar.download({ end: 100 }).done()
  await leave()
  const errors = []
  reader.on('verification-error', (error) => errors.push(error.code))
  reader.on('conflict', () => t.fail('the feed never forked'))
  connect(t, liar, reader)
  await reader.update({ wait: true })
  await tamper(liar, (name, message) =>
    carriesBlocks(name)
      ? Buffer.from(message.toString('latin1').replace('block', 'BLOCK'), 'latin1')
      : message
  )
  const download = reader.download({ end: 100 })
  await once(reader, 'peer-remove')
  t.deepEqual([new Set(errors), await reader.count(0, 100)], [new Set(['INVALID_CHECKSUM']), 0])
  connect(t, writer, reader)
  await download.done()
  t.deepEqual(await reader.getBatch(0, 100), blocks(100))
})

test('a peer that keeps refusing what it advertises is asked only a few times', async (t) => {
  const writer = await writerOf(t, 10)
  const reader = await create(t, writer.key)
  connect(t, writer, reader)
  await reader.update({ wait: true })
  let refusals = 0
  await tamper(writer, (name, message, send) => {
    if (name !== 'data' || !message.includes('block 4')) return message
    refusals++
    send('noData', { request: message[1], reason: 1 })
  })
  const waiting = reader.get(4)
  for (let round = 0; round < 20; round++) await reader.clear(0).then(() => reader.get(9))
  t.true(refusals > 0 && refusals <= 8, `${refusals} refusals`)
  const honest = await writerOf(t, 10, { keyPair: writer.keyPair })
  connect(t, honest, reader)
  t.deepEqual(await waiting, blocks(5)[4])
})

test('a want that is withdrawn and renewed is not answered again', async (t) => {
  const writer = await writerOf(t, 10)
  await writer.clear(0)
  const reader = await create(t, writer.key)
  connect(t, writer, reader)
  await reader.get(5)
  const window = { start: 0, length: 2 ** 21, any: false }
  for (const name of ['unwant', 'want', 'unwant', 'want']) reader.peers[0].wire.send(name, window)
  await reader.get(6)
  t.is(reader.replicator.stats.wireBitfield.rx, 1)
})

test('a silent peer is swapped out, and its requests are cancelled', async (t) => {
  const keyPair = crypto.keyPair()
  const [silent, quick] = [await writerOf(t, 500, { keyPair }), await writerOf(t, 500, { keyPair })]
  const reader = await create(t, silent.key)
  connect(t, silent, reader)
  await reader.update({ wait: true })
  await tamper(silent, (name, message) => (carriesBlocks(name) ? null : message))
  const download = reader.download({ end: 500 })
  await once(silent, 'upload')
  connect(t, quick, reader)
  t.true(await download.done())
  while (silent.replicator.stats.wireCancel.rx === 0) await new Promise(setImmediate)
  t.true(reader.peers[1].stats.hotswaps > 0)
})

test('requests that are cancelled at any moment are released once, and replication goes on', async (t) => {
  const writer = await writerOf(t, 400)
  const reader = await create(t, writer.key)
  const downloads = []
  reader.on('download', (index) => downloads.push(index))
  connect(t, writer, reader)
  for (let round = 0; round < 40; round++) {
    const controller = new AbortController()
    const { signal } = controller
    const reads = Promise.allSettled([
      reader.get(round, { signal }),
      reader.getBatch(10 * round, 400, { signal })
    ])
    for (let step = 0; step < round; step++)
      await (round % 8 === 0 ? new Promise(setImmediate) : null)
    controller.abort()
    await reads
  }
  t.deepEqual(await reader.getBatch(0, 400), blocks(400))
  t.is(downloads.length, 400)
})

test('a download survives its connection, and a truncation in the middle of it', async (t) => {
  const writer = await writerOf(t, 30_000)
  const reader = await create(t, writer.key)
  const download = reader.download({ end: 30_000 })
  const disconnect = connect(t, writer, reader)
  await once(reader, 'download')
  await disconnect()
  connect(t, writer, reader)
  await once(reader, 'download')
  await writer.truncate(100)
  await writer.append(blocks(29_900, 'new'))
  await download.done()
  await until(reader, 'truncate', () => reader.fork === 1)
  t.true(
    Buffer.concat(await reader.getBatch(0, 30_000)).equals(
      Buffer.concat(await writer.getBatch(0, 30_000))
    )
  )
  t.false((await reader.audit()).corrupt)
})

test('a fork that arrives before any block brings the manifest, and is kept', async (t) => {
  const writer = await writerOf(t, 10)
  await writer.truncate(5)
  const path = folder(t)
  const reader = await open(t, Hypercore, path, writer.key)
  connect(t, writer, reader)
  t.true(await reader.update({ wait: true }))
  await reader.close()
  t.like(await open(t, Hypercore, path), {
    fork: 1,
    length: 5,
    contiguousLength: 0,
    manifest: writer.manifest
  })
})

test('an awaited block that is truncated away is an error, and allowFork false stays put', async (t) => {
  const writer = await writerOf(t, 10)
  const [reader, stubborn] = [
    await create(t, writer.key),
    await create(t, writer.key, { allowFork: false })
  ]
  await writer.clear(7)
  for (const feed of [reader, stubborn]) connect(t, writer, feed)
  await Promise.all([reader.get(0), stubborn.get(0)])
  await Promise.all([
    t.throwsAsync(reader.get(7), { code: 'SNAPSHOT_NOT_AVAILABLE' }),
    writer.truncate(5)
  ])
  t.deepEqual(
    [await stubborn.update({ wait: true }), stubborn.fork, stubborn.length],
    [false, 0, 10]
  )
})

test('a feed that met a conflict stays frozen after a reopen', async (t) => {
  const keyPair = crypto.keyPair()
  const path = folder(t)
  const first = await open(t, Hypercore, path, { keyPair })
  await first.append(['a', 'b'])
  const second = await create(t, { keyPair })
  await second.append(['a', 'c', 'd'])
  const conflicts = [first, second].map((feed) => once(feed, 'conflict'))
  connect(t, first, second)
  await Promise.all(conflicts)
  await first.close()
  const [reopened, reader] = [await open(t, Hypercore, path), await create(t, first.key)]
  connect(t, reopened, reader)
  t.deepEqual([await reader.update({ wait: true }), `${await reopened.get(1)}`], [false, 'b'])
})

test('a peer that does not read is sent no more than its connection holds', async (t) => {
  const writer = await create(t)
  await writer.append(Array.from({ length: 400 }, () => Buffer.alloc(100_000)))
  const reader = await create(t, writer.key, { inflightRange: [400, 400] })
  const [outgoing, incoming] = [writer.replicate(true), reader.replicate(false)]
  t.teardown(() => [outgoing, incoming].map((stream) => stream.on('error', () => {}).destroy()))
  let reading = Promise.resolve()
  const write = (bytes, done) => void reading.then(() => done(void incoming.write(bytes)))
  outgoing.pipe(new Writable({ write }).on('error', () => {}))
  incoming.pipe(outgoing)
  await reader.update({ wait: true })
  let uploads = 0
  writer.on('upload', () => uploads++)
  let resume
  reading = new Promise((resolve) => (resume = resolve))
  const download = reader.download({ end: 400 })
  while (writer.peers[0].protomux.drained) await new Promise(setImmediate)
  for (let round = 0; round < 20; round++) await writer.audit()
  t.true(uploads < 60, `${uploads} uploads`)
  resume()
  t.true(await download.done())
})

test('a live download does not fetch again what was cleared behind it', async (t) => {
  const writer = await writerOf(t, 5)
  const reader = await create(t, writer.key)
  reader.download()
  connect(t, writer, reader)
  await until(reader, 'download', () => reader.contiguousLength === 5)
  await reader.clear(0, 5)
  await Promise.all([writer.append('next'), once(reader, 'download')])
  t.is(await reader.count(0, 6), 1)
})

test('ifAvailable ends a download with what the peers have', async (t) => {
  const writer = await writerOf(t, 1000)
  await writer.clear(0, 600)
  const reader = await create(t, writer.key)
  t.true(await reader.download({ ifAvailable: true }).done())
  connect(t, writer, reader)
  await reader.download({ ifAvailable: true }).done()
  t.is(await reader.count(0, 1000), 400)
})

test('allowLatestBlock, and a handle that is not sparse, fetch unasked', async (t) => {
  const writer = await writerOf(t, 9)
  const latest = await create(t, writer.key, { allowLatestBlock: true })
  const whole = await create(t, writer.key, { sparse: false })
  for (const feed of [latest, whole]) connect(t, writer, feed)
  await Promise.all([once(latest, 'append'), until(whole, 'append', () => whole.length === 9)])
  t.deepEqual([await latest.count(0, 8), await latest.has(8)], [0, true])
  t.deepEqual(await collect(whole.createReadStream({ wait: false })), blocks(9))
})

test('two idle ends close their channel, and one that becomes active reopens it', async (t) => {
  const writer = await writerOf(t, 2, { notDownloadingLinger: 0 })
  const reader = await create(t, writer.key, { notDownloadingLinger: 0 })
  connect(t, writer, reader)
  await reader.get(0)
  for (const feed of [writer, reader]) feed.setActive(false)
  await until(reader, 'peer-remove', () => reader.peers.length === 0)
  reader.setActive(true)
  t.deepEqual(await reader.get(1), blocks(2)[1])
})

test("Hypercore 10's session option keeps a feed open for its stream", async (t) => {
  const writer = await writerOf(t, 2)
  const reader = await create(t, writer.key)
  const [ours, theirs] = [writer.replicate(true, { session: true }), reader.replicate(false)]
  ours
    .on('error', () => {})
    .pipe(theirs.on('error', () => {}))
    .pipe(ours)
  t.teardown(() => ours.destroy())
  await writer.close()
  t.deepEqual(await reader.get(1), blocks(2)[1])
})

test('blocks that are pushed together are all there when the length grows', async (t) => {
  const writer = await create(t, { durability: 'none' })
  const reader = await create(t, writer.key, { allowPush: true, pushOnly: true })
  connect(t, writer, reader)
  while (!writer.peers[0]?.remoteAllowPush) await new Promise(setImmediate)
  const sent = []
  await tamper(writer, (name, message, send) => {
    // The answer to a request for the manifest is a data message too.
    if (name !== 'data' || !message.includes('block')) return message
    if (sent.push(message) === 5) for (const each of sent) send(name, each)
  })
  const held = new Promise((resolve) => reader.once('append', () => resolve(reader.count(0, 5))))
  await writer.append(blocks(5))
  await Promise.all(blocks(5).map((_, index) => writer.replicator.push(index)))
  t.is(await held, 5)
})

test('the manifest is fetched once from a peer on a fork that is not followed', async (t) => {
  const writer = await writerOf(t, 10)
  await writer.truncate(5)
  const reader = await create(t, writer.key, { allowFork: false })
  connect(t, writer, reader)
  await once(reader, 'manifest')
  t.deepEqual([reader.manifest, reader.replicator.stats.wireRequest.tx], [writer.manifest, 1])
})

test('a seek goes through a peer that has named only its gapless start', async (t) => {
  const writer = await writerOf(t, 100)
  const reader = await create(t, writer.key)
  connect(t, writer, reader)
  t.deepEqual(await reader.seek(333), await writer.seek(333))
  t.like(reader.replicator.stats, { wireBitfield: { rx: 0 }, wireWant: { tx: 0 } })
})

for (const format of ['hypercore', 'sleep']) {
  test(`a small block of a ${format} feed does not pin the large reply that it came in`, async (t) => {
    const writer = await create(t, { format })
    await writer.append([Buffer.alloc(500_000), 'small'])
    const reader = await create(t, writer.key, { format })
    connect(t, writer, reader)
    await reader.update({ wait: true })
    const [, small] = await Promise.all([reader.get(0), reader.get(1)])
    t.true(small.buffer.byteLength <= 64 * 1024)
  })
}
