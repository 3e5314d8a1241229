// Work in flight when its feed closes, its thread ends, or its buffers change.
import test from 'ava'
import { once } from 'node:events'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import RAM from 'random-access-memory'
import Hypercore, { Store } from 'ferrocore'
import classic from 'ferrocore/classic'
import { blocks, collect, connect, create, folder, open } from '../support/feeds.js'
import { writerOf } from '../support/peers.js'
import { runScript } from '../support/scripts.js'
import { call, openClassic } from '../support/stock-9.js'

const detach = (bytes) => structuredClone(bytes.buffer, { transfer: [bytes.buffer] })
const ticks = async (count) => {
  for (let tick = 0; tick < count; tick++) await (tick % 4 === 3 ? new Promise(setImmediate) : null)
}

for (const [name, storageOf] of Object.entries({
  folder,
  store: (t) => new Store(folder(t)),
  'random-access storage': () => RAM.reusable()
})) {
  test(`closing a feed in a ${name} at any moment settles every call, and keeps its appends`, async (t) => {
    for (const delay of [0, 1, 2, 4, 8, 16, 32]) {
      const storage = storageOf(t)
      const feed = await open(t, Hypercore, storage, { durability: 'none' })
      await feed.append(blocks(300))
      const reader = await create(t, feed.key, { durability: 'none' })
      connect(t, feed, reader)
      reader.download()
      const calls = Promise.allSettled([
        feed.append([Buffer.alloc(200_000), 'last']),
        feed.getBatch(0, 300),
        feed.get(999),
        feed.seek(10 ** 9),
        feed.audit(),
        feed.proof({ upgrade: { start: 0, length: 300 } }),
        feed.setUserData('key', 'value'),
        feed.export(join(folder(t), 'sleep.dat')),
        feed.clear(5),
        collect(feed.createReadStream({ start: 9, live: true }))
      ])
      await ticks(delay)
      await (storage instanceof Store ? storage : feed).close()
      const [append, ...others] = await calls
      t.like(append, { value: { length: 302 } })
      for (const { reason } of others.filter(({ status }) => status === 'rejected'))
        t.regex(
          `${reason.code}`,
          /^(SESSION_CLOSED|REQUEST_CANCELLED|BLOCK_NOT_AVAILABLE)$/,
          reason.message
        )
      if (storage instanceof Store) continue
      const reopened = await open(t, Hypercore, storage)
      t.deepEqual([reopened.length, (await reopened.audit()).corrupt], [302, false])
    }
  })
}

const BUSY = `
  const Hypercore = require('ferrocore')
  const RAM = require('random-access-memory')
  const work = async (path, report) => {
    const store = new Hypercore.Store(path + '/store')
    const feeds = []
    const mute = { read() { mute.calls = arguments }, write() {} }
    new Hypercore(() => mute).ready()
    for (const [storage, format] of [[store], [RAM], [path + '/sleep', 'sleep']]) {
      const feed = new Hypercore(storage, { format })
      await feed.append(Array(500).fill('block'))
      const copy = new Hypercore(RAM, feed.key, { format })
      const stream = copy.replicate(true)
      stream.pipe(feed.replicate(false)).pipe(stream)
      copy.download()
      await copy.get(499)
      feeds.push(feed)
    }
    const loop = async (step) => { for (let round = 0; round < 100; round++) await step() }
    for (const feed of feeds) {
      loop(() => feed.append([Buffer.alloc(1 << 17), 'a']))
      loop(() => feed.audit())
      loop(() => feed.getBatch(0, 500))
    }
    await feeds[0].get(503)
    report()
  }`

test('a worker thread can be terminated while it replicates, audits and waits on storages', async (t) => {
  for (const delay of [0, 8, 40]) {
    const source = `${BUSY}
      const { parentPort, workerData } = require('node:worker_threads')
      work(workerData, () => parentPort.postMessage('busy'))`
    const worker = new Worker(source, { eval: true, workerData: folder(t) })
    await once(worker, 'message')
    await ticks(delay)
    await worker.terminate()
    t.like(await (await create(t)).append(Buffer.alloc(1 << 20)), { length: 1 })
  }
})

test('the process can exit in the middle of the same, and leaves whole feeds', async (t) => {
  const path = folder(t)
  const script = `
    import { createRequire } from 'node:module'
    const require = createRequire(process.cwd() + '/')
    ${BUSY}
    work(process.argv[1], () => process.exit())`
  await runScript(script, [path])
  t.false((await (await open(t, Hypercore, join(path, 'sleep'))).audit()).corrupt)
})

test('a key may be wiped or detached once it has been passed', async (t) => {
  const writer = await writerOf(t, 3)
  for (const spoil of [(bytes) => bytes.fill(0), detach]) {
    const key = new Uint8Array(writer.key)
    const reader = new Hypercore(folder(t), key)
    t.teardown(() => reader.close())
    spoil(key)
    await reader.ready()
    connect(t, writer, reader)
    t.deepEqual([await reader.get(2), reader.key], [blocks(3)[2], writer.key])
  }
})

test('a buffer that is detached at any moment of its append leaves a whole feed', async (t) => {
  const [feed, old] = [await create(t), await openClassic(t, classic, folder(t))]
  const encrypted = await create(t, { encryption: { key: Buffer.alloc(32, 1) } })
  const appenders = [feed, encrypted].map((each) => (values) => each.append(values))
  for (const append of [...appenders, (values) => call(old, 'append', values)]) {
    for (let delay = 0; delay < 8; delay++) {
      for (const size of [10, 200_000]) {
        const bytes = Buffer.from(new ArrayBuffer(size)).fill(1)
        const appending = append([bytes, bytes]).catch((error) => error)
        await ticks(delay)
        detach(bytes)
        t.not((await appending).code, 'INTERNAL_ERROR')
      }
    }
  }
  for (const each of [feed, encrypted]) t.false((await each.audit()).corrupt)
  t.deepEqual(await call(old, 'audit'), { valid: old.length, invalid: 0 })
})

test('a proof that changes while it is applied is stored as it was verified, or not at all', async (t) => {
  const writer = await create(t)
  await writer.append(Buffer.alloc(200_000, 1))
  for (let delay = 0; delay < 6; delay++) {
    const reader = await create(t, writer.key, { manifest: writer.manifest })
    const proof = await writer.proof({ block: { index: 0 }, upgrade: { start: 0, length: 1 } })
    const applying = reader.applyProof(proof).catch(() => false)
    await ticks(delay)
    proof.block.value.fill(2)
    const expected = (await applying) ? await writer.get(0) : null
    t.deepEqual(await reader.get(0, { wait: false }), expected)
  }
})
