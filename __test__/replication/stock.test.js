// Replication with the real packages, in both directions.
import test from 'ava'
import { once } from 'node:events'
import crypto from 'hypercore-crypto'
import Hypercore from 'ferrocore'
import { blocks, collect, connect, createStock, stocks, until } from '../support/feeds.js'
import { seeded } from '../support/random.js'

const pairings = [['Ferrocore to Ferrocore', Hypercore, Hypercore]]
for (const [name, Stock] of Object.entries(stocks)) {
  pairings.push(
    [`Ferrocore to ${name}`, Hypercore, Stock],
    [`${name} to Ferrocore`, Stock, Hypercore]
  )
}

for (const [name, Seeder, Reader] of pairings) {
  async function pair(t, count, options = {}) {
    const seeder = await createStock(t, Seeder, options)
    await seeder.append(blocks(count))
    const { encryptionKey } = options
    return [seeder, await createStock(t, Reader, seeder.key, { encryptionKey })]
  }

  test(`${name}: a whole feed, with an event for each block`, async (t) => {
    const [seeder, reader] = await pair(t, 700)
    await seeder.append([Buffer.alloc(0), Buffer.alloc(3 << 20, 1), Buffer.from('short')])
    const [sent, received] = [[], []]
    seeder.on('upload', (index, size) => sent.push([index, size]))
    reader.on('download', (index, size) => received.push([index, size]))
    connect(t, seeder, reader)
    await reader.download({ start: 0, end: 703 }).done()
    const all = await Promise.all(Array.from({ length: 703 }, (_, index) => seeder.get(index)))
    const sizes = all.map((block, index) => [index, block.length])
    for (const events of [sent, received])
      t.deepEqual(
        events.toSorted(([a], [b]) => a - b),
        sizes
      )
    for (const [index, block] of all.entries()) t.true(block.equals(await reader.get(index)))
    t.deepEqual(await reader.treeHash(), await seeder.treeHash())
  })

  test(`${name}: sparse reads and seeks fetch only what they need`, async (t) => {
    const [seeder, reader] = await pair(t, 1000, { compat: false })
    connect(t, seeder, reader)
    for (const bytes of [1, 4000, 7777, seeder.byteLength - 1])
      t.deepEqual(await reader.seek(bytes), await seeder.seek(bytes))
    t.deepEqual(await reader.get(613), blocks(614)[613])
    await reader.download({ blocks: [9, 2] }).done()
    t.deepEqual(await Promise.all([2, 3, 9, 612].map((index) => reader.has(index))), [
      true,
      false,
      true,
      false
    ])
  })

  for (const compat of [true, false]) {
    test(`${name}: an encrypted live tail, compat ${compat}`, async (t) => {
      const encryptionKey = Buffer.alloc(32, 2)
      const seeder = await createStock(t, Seeder, { encryptionKey, compat })
      // Stock's readers cannot change their mind about how the block key derives.
      const hint = Reader === Hypercore ? {} : { compat, manifest: seeder.manifest }
      const reader = await createStock(t, Reader, seeder.key, { encryptionKey, ...hint })
      connect(t, seeder, reader)
      const tail = reader.createReadStream({ live: true })[Symbol.asyncIterator]()
      for (const block of blocks(20)) {
        await seeder.append(block)
        t.deepEqual((await tail.next()).value, block)
      }
    })
  }

  test(`${name}: random truncations, followed while connected and after reconnecting`, async (t) => {
    const random = seeded(7)
    const [seeder, reader] = await pair(t, 200)
    let disconnect = connect(t, seeder, reader)
    await reader.download({ start: 0, end: 200 }).done()
    for (let fork = 1; fork <= 8; fork++) {
      const kept = 1 + random.below(seeder.length)
      const truncated = once(reader, 'truncate')
      if (fork % 2 === 0) await disconnect()
      await seeder.truncate(kept)
      await seeder.append(blocks(1 + random.below(120), `fork ${fork}`))
      if (fork % 2 === 0) disconnect = connect(t, seeder, reader)
      t.deepEqual(await truncated, [kept, fork])
      t.true(await reader.has(0, kept))
      await reader.download({ start: 0, end: seeder.length }).done()
      t.deepEqual(
        await collect(reader.createReadStream()),
        await collect(seeder.createReadStream())
      )
    }
  })

  test(`${name}: a sparse replica serves what it has, and then what it gets`, async (t) => {
    const origin = await createStock(t, Hypercore)
    await origin.append(blocks(40_000))
    const middle = await createStock(t, Seeder, origin.key)
    const reader = await createStock(t, Reader, origin.key)
    connect(t, origin, middle)
    await middle.download({ start: 32_760, end: 32_775 }).done()
    connect(t, middle, reader)
    await reader.download({ start: 32_760, end: 32_775 }).done()
    const [, offset] = await origin.seek(382_000)
    const later = [reader.get(5), reader.seek(382_000)]
    await Promise.all([middle.get(5), origin.seek(382_000).then(([index]) => middle.get(index))])
    t.deepEqual([await later[0], (await later[1])[1]], [blocks(6)[5], offset])
  })

  test(`${name}: extension messages`, async (t) => {
    const [seeder, reader] = await pair(t, 1)
    const heard = new Promise((onmessage) =>
      reader.registerExtension('chat', { encoding: 'json', onmessage })
    )
    const raw = new Promise((onmessage) => seeder.registerExtension('raw', { onmessage }))
    connect(t, seeder, reader)
    await reader.get(0)
    seeder.registerExtension('chat', { encoding: 'json' }).broadcast({ hello: 1 })
    reader.registerExtension('raw').send(Buffer.from('bytes'), reader.peers[0])
    t.deepEqual([await heard, await raw], [{ hello: 1 }, Buffer.from('bytes')])
  })

  if (name.includes('10')) continue

  test(`${name}: pushed blocks arrive unasked`, async (t) => {
    const seeder = await createStock(t, Seeder)
    const reader = await createStock(t, Reader, seeder.key, { allowPush: true, pushOnly: true })
    reader.replicator.setPushOnly(true)
    connect(t, seeder, reader)
    while (!seeder.peers[0]?.remoteAllowPush) await new Promise(setImmediate)
    for (const round of [0, 1, 2]) {
      await seeder.append(blocks(5, round))
      await seeder.replicator.push(5 * round + 3)
      t.deepEqual(await reader.get(5 * round + 3), blocks(5, round)[3])
    }
    await seeder.replicator.push(1)
    t.deepEqual([await reader.get(1), await reader.has(0)], [blocks(5, 0)[1], false])
  })
}

for (const [name, Stock] of Object.entries(stocks)) {
  test(`${name} is refused a BLAKE3 feed, and the connection lives on`, async (t) => {
    const feeds = [
      await createStock(t, Hypercore, { hash: 'blake3' }),
      await createStock(t, Hypercore)
    ]
    const readers = await Promise.all(feeds.map(({ key }) => createStock(t, Stock, key)))
    await Promise.all(feeds.map((feed) => feed.append(blocks(3))))
    const removed = once(readers[0], 'peer-remove')
    const { streams } = connect(t, feeds[0], readers[0])
    await removed
    feeds[1].replicate(streams[0])
    readers[1].replicate(streams[1])
    t.deepEqual([await readers[1].get(2), readers[0].length], [blocks(3)[2], 0])
  })

  test(`two histories under one key are a conflict, also when one is ${name}'s`, async (t) => {
    const options = { keyPair: crypto.keyPair(), compat: false }
    const writers = [await createStock(t, Hypercore, options), await createStock(t, Stock, options)]
    await writers[0].append(['a', 'b', 'c'])
    await writers[1].append(['a', 'b', 'x', 'y'])
    const reader = await createStock(t, Hypercore, writers[0].key)
    const disconnect = connect(t, writers[0], reader)
    await reader.get(0)
    await disconnect()
    const conflict = once(reader, 'conflict')
    const waiting = t.throwsAsync(reader.get(3), { message: /conflicting signatures/ })
    connect(t, writers[1], reader)
    t.like(await conflict, [3, 0])
    await waiting
    await until(reader, 'close', () => reader.closed)
  })
}
