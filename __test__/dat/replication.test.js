// A SLEEP feed against Hypercore 9, and older versions, over the Dat protocol.
import { once } from 'node:events'
import { join } from 'node:path'
import test from 'ava'
import Hypercore, { Feed } from 'ferrocore'
import classic from 'ferrocore/classic'
import { blocks, collect, create, folder, open, until } from '../support/feeds.js'
import { seeded } from '../support/random.js'
import { Stock9, call, openClassic, ram, require9, requireOlder } from '../support/stock-9.js'

const Protocol8 = require9('hypercore-protocol')
const Protocol6 = requireOlder('hypercore-protocol')
const sleep = (t, key, options) => open(t, Feed, folder(t), key, { format: 'sleep', ...options })

function pipe(t, ...streams) {
  for (const stream of streams) stream.on('error', () => {})
  streams[0].pipe(streams[1]).pipe(streams[0])
  t.teardown(() => streams.forEach((stream) => stream.destroy()))
  return streams
}

const link = (t, a, b, options = { live: true }, others = options) =>
  pipe(t, a.replicate(true, { ...options }), b.replicate(false, { ...others }))
const ended = (streams) => Promise.all(streams.map((stream) => once(stream, 'end')))

async function ourWriter(t, values, options) {
  const feed = await sleep(t, null, options)
  await feed.append(values)
  return feed
}

async function stockWriter(t, values, options) {
  const feed = await openClassic(t, Stock9, ram, options)
  await call(feed, 'append', values)
  return feed
}

test('stock clones our feed, and both streams end', async (t) => {
  const feed = await ourWriter(t, [...blocks(300), Buffer.alloc(0), Buffer.alloc(1 << 20, 7)])
  for (const live of [false, true]) {
    const copy = await openClassic(t, Stock9, ram, feed.key)
    const streams = link(t, feed, copy, { live }, {})
    await (live ? once(copy, 'sync') : ended(streams))
    t.true(
      Buffer.concat(await call(copy, 'getBatch', 0, 302)).equals(
        Buffer.concat(await feed.getBatch(0, 302))
      )
    )
  }
})

test('we clone a stock feed, and both streams end although stock is live', async (t) => {
  const stock = await stockWriter(t, blocks(2000))
  for (const live of [false, true]) {
    const copy = await sleep(t, stock.key)
    copy.download()
    await ended(link(t, stock, copy, { live }, { live: false }))
    t.deepEqual(await copy.getBatch(0, 2000, { wait: false }), blocks(2000))
    t.false((await copy.audit()).corrupt)
  }
})

test('a live tail passes from stock through us to stock', async (t) => {
  const stock = await stockWriter(t, blocks(1))
  const [middle, last] = [await sleep(t, stock.key), await openClassic(t, Stock9, ram, stock.key)]
  middle.download()
  link(t, stock, middle)
  link(t, middle, last)
  for (const block of blocks(20).slice(1)) {
    const index = await call(stock, 'append', block)
    t.deepEqual(await call(last, 'get', index), block)
  }
})

test('sparse replicas of both kinds pass on blocks that they got at different lengths', async (t) => {
  const random = seeded(9)
  const writer = await ourWriter(t, blocks(1))
  const ours = await sleep(t, writer.key, { eagerUpgrade: false })
  const stock = await openClassic(t, Stock9, ram, writer.key, { sparse: true })
  link(t, writer, ours)
  link(t, writer, stock)
  const [ourPicks, stockPicks] = [new Set(), new Set()]
  for (let round = 0; round < 25; round++) {
    await writer.append(blocks(writer.length + 1 + random.below(40)).slice(writer.length))
    for (const [picks, get] of [
      [ourPicks, (i) => ours.get(i)],
      [stockPicks, (i) => call(stock, 'get', i)]
    ]) {
      const index = random.below(writer.length)
      t.is(String(await get(index)), `block ${index}`)
      picks.add(index)
    }
  }
  t.like(await ours.audit(), { corrupt: false, blocks: ourPicks.size })
  await writer.close()

  link(t, ours, stock)
  for (const index of ourPicks) t.is(String(await call(stock, 'get', index)), `block ${index}`)
  for (const index of stockPicks) t.is(String(await ours.get(index)), `block ${index}`)
  t.like(await ours.audit(), { corrupt: false, blocks: new Set([...ourPicks, ...stockPicks]).size })
})

test('a seek and an update fetch hashes alone, in both directions', async (t) => {
  const values = blocks(500)
  const offsetOf = (index) => Buffer.concat(values.slice(0, index)).length
  const stock = await stockWriter(t, values)
  const ours = await sleep(t, stock.key)
  link(t, stock, ours)
  t.true(await ours.update({ wait: true }))
  for (const index of [333, 333, 7, 499])
    t.deepEqual(await ours.seek(offsetOf(index) + 2), [index, 2])
  t.is(await ours.count(0, 500), 0)
  t.false(await ours.update({ wait: true }))
  t.like(ours.peers[0], { syncState: 'synced', remoteLength: 500, protomux: null })

  const writer = await ourWriter(t, values)
  const reader = await openClassic(t, Stock9, ram, writer.key, { sparse: true })
  link(t, writer, reader)
  await call(reader, 'update')
  t.is(await call(reader, 'seek', offsetOf(333) + 2), 333)
  t.deepEqual([reader.length, reader.downloaded()], [500, 0])
})

test('a seek into blocks from an earlier length needs no peer', async (t) => {
  const writer = await ourWriter(t, ['aa', 'bb', 'cc'])
  const copy = await sleep(t, writer.key, { eagerUpgrade: false })
  link(t, writer, copy)
  await copy.getBatch(0, 3)
  await writer.append(blocks(29))
  await copy.get(31)
  t.deepEqual(await copy.seek(5, { wait: false }), [2, 1])
  t.is(await copy.seek(30, { wait: false }), null)
})

test('blocks beyond the first million are found, in both directions', async (t) => {
  const far = 2 ** 21 + 5
  const writer = await sleep(t, null, { durability: 'none' })
  const batch = Array(2 ** 16).fill(Buffer.of(1))
  while (writer.length <= far) await writer.append(batch)
  const stock = await openClassic(t, Stock9, ram, writer.key, { sparse: true })
  link(t, writer, stock)
  t.deepEqual(await call(stock, 'get', far), Buffer.of(1))
  const copy = await sleep(t, writer.key)
  link(t, stock, copy)
  t.deepEqual(await copy.get(far), Buffer.of(1))
})

test('static feeds replicate in both directions', async (t) => {
  const stock = await stockWriter(t, blocks(11), { live: false })
  await call(stock, 'finalize')
  const copy = await sleep(t, stock.key)
  link(t, stock, copy)
  t.deepEqual(await copy.getBatch(0, 11), blocks(11))
  const last = await openClassic(t, Stock9, ram, stock.key)
  link(t, copy, last)
  t.deepEqual(await call(last, 'getBatch', 0, 11), blocks(11))
})

test('the archive of a SLEEP feed serves stock', async (t) => {
  const [feed, file] = [await ourWriter(t, blocks(70)), join(folder(t), 'sleep.dat')]
  await feed.export(file)
  const copy = await openClassic(t, Stock9, ram, feed.key)
  await ended(link(t, await open(t, Feed, file, feed.key), copy, { live: false }))
  t.deepEqual(await call(copy, 'getBatch', 0, 70), blocks(70))
})

test('each end confirms the blocks that it stores, if asked to', async (t) => {
  const [ours, stock] = [await ourWriter(t, blocks(3)), await stockWriter(t, blocks(3))]
  const copies = [await openClassic(t, Stock9, ram, ours.key), await sleep(t, stock.key)]
  copies[1].download()
  for (const [writer, copy] of [
    [ours, copies[0]],
    [stock, copies[1]]
  ]) {
    const acks = []
    const streams = link(t, writer, copy, { live: false, ack: true }, { live: false })
    streams[0].on('ack', ({ start }) => acks.push(start))
    await ended(streams)
    t.deepEqual(acks.toSorted(), [0, 1, 2])
  }
})

test('extensions pass both ways, also one that is registered late', async (t) => {
  const ours = await open(t, Hypercore, folder(t), { format: 'sleep' })
  const stock = await openClassic(t, Stock9, ram, ours.key)
  const theirs = stock.registerExtension('echo', {
    encoding: 'utf-8',
    onmessage: (text, peer) => theirs.send(`${text}!`, peer)
  })
  link(t, ours, stock)
  await until(ours, 'peer-add', () => ours.peers.length > 0)
  const heard = new Promise((onmessage) =>
    ours.registerExtension('echo', { encoding: 'utf-8', onmessage }).broadcast('hi')
  )
  t.is(await heard, 'hi!')
})

test('a cleared block is asked of another peer', async (t) => {
  const writer = await stockWriter(t, blocks(4))
  const middle = await sleep(t, writer.key)
  const first = link(t, writer, middle)
  await middle.getBatch(0, 4)
  for (const stream of first) stream.destroy()
  const copy = await sleep(t, writer.key)
  link(t, middle, copy)
  await copy.get(0)
  const reading = middle.clear(2).then(() => copy.get(2))
  link(t, writer, copy)
  t.is(String(await reading), 'block 2')
})

test("a caller's own stream of version 8 or 6 is joined", async (t) => {
  const stock = await stockWriter(t, blocks(40))
  const copy = await sleep(t, stock.key)
  const own = new Protocol8(false)
  t.is(copy.replicate(false, { stream: own }), own)
  pipe(t, own, stock.replicate(true, { live: true }))
  t.deepEqual(await copy.getBatch(0, 40), blocks(40))

  const old = await openClassic(t, requireOlder('hypercore-6'), ram)
  await call(old, 'append', blocks(40))
  const young = await openClassic(t, classic, folder(t), old.key)
  await ended(
    pipe(t, young.replicate({ stream: Protocol6({ expectedFeeds: 1 }) }), old.replicate())
  )
  t.deepEqual(await collect(young.createReadStream()), blocks(40))
  const older = await openClassic(t, requireOlder('hypercore-6'), ram, old.key)
  await ended(
    pipe(t, young.replicate({ stream: Protocol6({ expectedFeeds: 1 }) }), older.replicate())
  )
  t.deepEqual(await call(older, 'getBatch', 0, 40), blocks(40))
})

test('a peer that sends a wrong block is dropped, and nothing is stored', async (t) => {
  const stock = await stockWriter(t, blocks(4))
  const { nodes, signature } = await call(stock, 'proof', 1)
  const copy = await sleep(t, stock.key, { eagerUpgrade: false })
  const liar = new Protocol8(true)
  const channel = liar.open(stock.key, {
    onwant: () => channel.have({ start: 1 }),
    onrequest: ({ index }) =>
      channel.data({ index, value: Buffer.from('block X'), nodes, signature })
  })
  const [, stream] = pipe(t, liar, copy.replicate(false))
  const reading = copy.get(1)
  t.like(await once(stream, 'error'), [{ code: 'INVALID_SIGNATURE' }])
  t.deepEqual([copy.length, copy.peers.length], [0, 0])
  link(t, stock, copy)
  t.is(String(await reading), 'block 1')
})

test('a peer that leaves a request unanswered times out', async (t) => {
  const feed = await sleep(t, Buffer.alloc(32, 1))
  const mute = new Protocol8(true, { timeout: 60 })
  const channel = mute.open(feed.key, { onwant: () => channel.have({ start: 0 }) })
  mute.setTimeout(0)
  const [, stream] = pipe(t, mute, feed.replicate(false, { timeout: 200 }))
  t.like(await once(stream, 'error'), [{ code: 'REQUEST_TIMEOUT' }])
})

test('a SLEEP folder gets a Dat stream before it is open', async (t) => {
  const dir = folder(t)
  const first = await open(t, Feed, dir, { format: 'sleep' })
  await first.append(blocks(3))
  await first.close()
  const copy = await openClassic(t, Stock9, ram, first.key)
  const feed = new Feed(dir)
  t.teardown(() => feed.close())
  link(t, feed, copy)
  t.is(String(await call(copy, 'get', 2)), 'block 2')
})

test('a stream of the wrong protocol, or an unfinalized feed, is refused in words', async (t) => {
  const [old, modern] = [await sleep(t), await create(t)]
  const draft = await sleep(t, null, { static: true })
  for (const [stream, message] of [
    [old.replicate(modern.replicate(true)).noiseStream, /needs a Dat stream/],
    [modern.replicate(old.replicate(true)), /Only a SLEEP feed/],
    [draft.replicate(true), /until it is finalized/]
  ].map(([stream, message]) => [
    once(
      stream.on('error', () => {}),
      'error'
    ),
    message
  ])) {
    t.regex((await stream)[0].message, message)
  }
})
