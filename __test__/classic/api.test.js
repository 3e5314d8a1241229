// Each script runs on the classic API and on Hypercore 9, and must come to the same results.
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import { inspect } from 'node:util'
import test from 'ava'
import classic from 'ferrocore/classic'
import { blocks, collect, folder } from '../support/feeds.js'
import { seeded } from '../support/random.js'
import { Stock9, call, openClassic, ram, require9 } from '../support/stock-9.js'

const { publicKey: key, secretKey } = require9('hypercore-crypto').keyPair(Buffer.alloc(32, 9))
const refusal = (promise) =>
  promise.then(
    () => 'no error',
    ({ message }) => message
  )
const plain = ({ index, hash, size }) => ({ index, hash, size })

function alike(title, script) {
  test(title, async (t) => {
    const run = (hypercore) => {
      const open = (...args) => openClassic(t, hypercore, ...args)
      const link = (a, b, options = { live: true }) => {
        const streams = [a.replicate(true, { ...options }), b.replicate(false, { ...options })]
        t.teardown(() => streams.forEach((stream) => stream.on('error', () => {}).destroy()))
        return streams[0].pipe(streams[1]).pipe(streams[0])
      }
      const writer = async (values, options) => {
        const feed = await open(ram, key, { secretKey, ...options })
        await call(feed, 'append', values)
        return feed
      }
      return script({
        t,
        hypercore,
        open,
        link,
        writer,
        replica: (options) => open(ram, key, options)
      })
    }
    t.deepEqual(await run(classic), await run(Stock9))
  })
}

alike('appends give their index, and reads their values', async ({ writer }) => {
  const feed = await writer([], { valueEncoding: 'json' })
  const empty = await refusal(call(feed, 'head'))
  const indexes = await Promise.all(
    [{ a: 1 }, [2, 'three'], [], [[4]]].map((value) => call(feed, 'append', value))
  )
  const { length, byteLength, writable, readable, opened, live, sparse, discoveryKey } = feed
  return [
    [empty, indexes, length, byteLength, writable, readable, opened, live, sparse, discoveryKey],
    await call(feed, 'getBatch', 1, 4),
    await call(feed, 'head', { valueEncoding: 'utf-8' }),
    await new Promise((resolve) => feed.seek(9, (...results) => resolve(results))),
    [
      feed.has(3),
      feed.has(4),
      feed.has(1, 4),
      feed.has(1, 5),
      feed.downloaded(),
      feed.downloaded(1, 3)
    ],
    plain(await call(feed, 'getBlockInfo', 2))
  ]
})

alike('signatures and roots are the same', async ({ writer }) => {
  const feed = await writer(blocks(3))
  await call(feed, 'append', blocks(4))
  const signed = await Promise.all([0, 2, 3].map((index) => call(feed, 'signature', index)))
  return [
    signed,
    await call(feed, 'signature'),
    await refusal(call(feed, 'signature', 7)),
    await call(feed, 'verify', 2, signed[0].signature),
    await refusal(call(feed, 'verify', 3, signed[0].signature)),
    (await call(feed, 'rootHashes', 6)).map(plain)
  ]
})

test('digests and proofs are stock’s, and each takes the other’s', async (t) => {
  const random = seeded(4)
  const open = (options) =>
    Promise.all([classic, Stock9].map((hypercore) => openClassic(t, hypercore, ram, key, options)))
  const [writers, replicas] = [await open({ secretKey }), await open({ sparse: true })]
  for (let round = 0; round < 80; round++) {
    const added = blocks(round === 0 ? 1 : random.below(3) * random.below(9))
    for (const writer of writers) await call(writer, 'append', added)
    const [index, hash] = [random.below(writers[0].length), random.below(4) === 0]
    const digest = replicas[0].digest(index)
    t.is(digest, replicas[1].digest(index))
    const proofs = await Promise.all(
      writers.map((writer) => call(writer, 'proof', index, { digest, hash }))
    )
    t.deepEqual(proofs[0].signature, proofs[1].signature)
    const value = hash ? null : await call(writers[0], 'get', index)
    await call(replicas[0], 'put', index, value, proofs[1])
    await call(replicas[1], 'put', index, value, proofs[0])
    t.deepEqual(...replicas.map((replica) => [replica.length, replica.downloaded()]))
  }
  t.deepEqual(await call(replicas[0], 'audit'), await call(replicas[1], 'audit'))
})

test('a put that does not verify stores nothing, and never reaches onwrite', async (t) => {
  const writer = await openClassic(t, classic, ram)
  await call(writer, 'append', blocks(3))
  const copy = await openClassic(t, classic, ram, writer.key, { onwrite: () => t.fail() })
  const proof = await call(writer, 'proof', 1)
  await t.throwsAsync(call(copy, 'put', 1, 'block X', proof), { code: 'INVALID_SIGNATURE' })
  await t.throwsAsync(call(copy, 'put', 1, 'block 1', { nodes: [{}] }))
  t.is(copy.length, 0)
})

alike('reads that cannot be met fail with the same words', async ({ writer, replica, link }) => {
  const [feed, copy] = [await writer(blocks(3)), await replica({ sparse: true })]
  const alone = await refusal(call(copy, 'update', { ifAvailable: true }))
  link(feed, copy)
  await call(copy, 'update')
  const failures = [
    call(copy, 'get', 1, { wait: false }),
    call(copy, 'getBatch', 0, 2, { wait: false }),
    call(copy, 'get', 9, { timeout: 10 }),
    call(copy, 'get', 9, { ifAvailable: true }),
    call(copy, 'seek', 99, { ifAvailable: true }),
    call(copy, 'update', { ifAvailable: true }),
    call(copy, 'append', 'mine')
  ]
  return [alone, copy.length, copy.downloaded(), await Promise.all(failures.map(refusal))]
})

alike('cancelling, undownloading and closing end the calls that wait', async ({ replica }) => {
  const feed = await replica({ sparse: true })
  const outcomes = []
  const note = (name) => (error) =>
    outcomes.push([name, error.message, name === 'range' && error.code])
  feed.cancel(feed.get(1, note('by token')))
  feed.get(2, note('by index'))
  feed.get(3, note('kept'))
  feed.cancel(2)
  feed.undownload(feed.download({ start: 5, end: 9 }, note('range')))
  feed.download({ start: 5, end: 9 }, note('kept range'))
  feed.update(note('update'))
  await new Promise(setImmediate)
  await call(feed, 'close')
  return [outcomes.toSorted(), feed.closed, feed.readable, await refusal(call(feed, 'get', 0))]
})

alike('downloads take ranges, lists and hashes', async ({ writer, replica, link }) => {
  const [feed, copy] = [await writer(blocks(20)), await replica({ sparse: true })]
  link(feed, copy)
  await call(copy, 'update')
  for (const range of [3, [7, 9], { start: 12, end: 15, linear: true }])
    await call(copy, 'download', range)
  await call(copy, 'download', { start: 16, end: 19, hash: true })
  await call(copy, 'clear', 13)
  return [
    blocks(20).map((_, index) => copy.has(index)),
    plain(await call(copy, 'getBlockInfo', 17))
  ]
})

alike('a clone gives the same events and counts', async ({ writer, replica, link }) => {
  const [feed, copy] = [await writer(blocks(5)), await replica()]
  const events = new Set()
  for (const [name, emitter] of [
    ['writer', feed],
    ['copy', copy]
  ]) {
    for (const event of ['peer-add', 'peer-open', 'peer-remove', 'replicating', 'append', 'sync'])
      emitter.on(event, () => events.add(`${name} ${event}`))
    for (const event of ['upload', 'download'])
      emitter.on(event, (index, block) => events.add(`${name} ${event} ${index} ${block}`))
  }
  await once(link(feed, copy, {}), 'end')
  return [[...events].toSorted(), feed.stats, copy.stats]
})

alike('onwrite sees each block first, and can refuse it', async ({ writer, replica, link }) => {
  const seen = []
  const onwrite = (index, data, peer, done) => {
    seen.push([index, String(data), peer !== null])
    setImmediate(done, String(data) === 'no' ? new Error('refused') : null)
  }
  const feed = await writer(['a', 'b'], { onwrite })
  const refused = await refusal(call(feed, 'append', 'no'))
  const copy = await replica({ onwrite, sparse: true })
  link(feed, copy)
  await call(copy, 'get', 1)
  return [seen, refused, feed.length]
})

alike('streams read ranges and tails, and cut what is written', async ({ writer }) => {
  const feed = await writer(['a', 'b', 'c'], { valueEncoding: 'utf-8' })
  const tail = feed.createReadStream({ live: true, tail: true })
  const next = once(tail, 'data')
  const ranges = await Promise.all(
    [{}, { start: 1 }, { end: 2 }, { start: 3 }].map((range) =>
      collect(feed.createReadStream(range))
    )
  )
  await once(feed.createWriteStream({ maxBlockSize: 2 }).end('defgh'), 'finish')
  const [first] = await next
  tail.destroy()
  return [ranges, first, await call(feed, 'getBatch', 3, 6)]
})

alike('extensions carry encoded messages', async ({ writer, replica, link }) => {
  const [feed, copy] = [await writer([]), await replica()]
  const [first] = ['z', 'a'].map((name) => feed.registerExtension(name, { encoding: 'json' }))
  const heard = new Promise((onmessage) =>
    copy.registerExtension('z', { encoding: 'json', onmessage })
  )
  const before = first.broadcast({})
  feed.once('peer-open', () => first.broadcast({ n: 1 }))
  link(feed, copy)
  return [before, await heard]
})

alike('a static feed gets its key when it is finalized', async ({ open }) => {
  const feed = await open(ram, { live: false })
  await call(feed, 'append', blocks(5))
  const before = feed.key
  await call(feed, 'finalize')
  return [before, feed.key, feed.discoveryKey, feed.live, (await call(feed, 'proof', 4)).signature]
})

alike('a folder refuses another key, and can be replaced or destroyed', async ({ t, open }) => {
  const dir = folder(t)
  const empty = await refusal(open(folder(t), { createIfMissing: false }))
  const feed = await open(dir, key, { secretKey })
  await call(feed, 'append', blocks(3))
  await call(feed, 'close')
  const other = await refusal(open(dir, Buffer.alloc(32, 1)))
  const again = await open(dir, key.toString('hex'))
  await call(again, 'close')
  const replaced = await open(dir, { overwrite: true })
  await call(replaced, 'destroyStorage')
  return [
    empty,
    other,
    again.length,
    again.secretKey,
    replaced.length,
    replaced.key.equals(key),
    readdirSync(dir)
  ]
})

alike('a storage that supplies the keys is taken at its word', async ({ open }) => {
  const feed = await open((name) => ram({ key, secret_key: secretKey }[name]))
  await call(feed, 'append', 'a')
  return [feed.key, feed.writable, await call(feed, 'signature')]
})

test('it is a function, a constructor and a base class, for import and require', async (t) => {
  class Subclass extends classic {}
  for (const feed of [classic(ram), new classic(ram), new Subclass(ram)]) {
    await call(feed, 'ready')
    t.true(feed instanceof classic)
    t.deepEqual(classic.discoveryKey(feed.key), feed.discoveryKey)
    t.false(inspect(feed).includes('secret'))
  }
  t.is(createRequire(import.meta.url)('ferrocore/classic'), classic)
})

test('bad arguments and options that are not offered are refused at once', (t) => {
  t.throws(() => classic(), { message: /Storage should be/ })
  t.throws(() => classic(ram, 'f00'), { code: 'BAD_ARGUMENT' })
  t.throws(() => classic(ram, { indexing: true }), { message: /no indexing option/ })
  t.throws(() => classic(ram).replicate(), { code: 'BAD_ARGUMENT' })
})
