// Random histories, applied to Ferrocore and to stock 11, with everything observable compared.
import test from 'ava'
import fc from 'fast-check'
import crypto from 'hypercore-crypto'
import Hypercore from 'ferrocore'
import { collect, folder, open, Stock10, Stock11 } from '../support/feeds.js'

const keyPair = crypto.keyPair(Buffer.alloc(32, 3))
/** A place in the feed, whatever its length will be. */
const place = fc.double({ min: 0, max: 1, noNaN: true, noDefaultInfinity: true })
const spot = fc.oneof(
  place,
  fc.nat(100).map((percent) => percent / 100)
)
const at = (fraction, limit) => Math.round(fraction * limit)
const block = fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes))

const steps = {
  append: [
    fc.array(block, { maxLength: 40, size: 'max' }),
    (side, batch) => side.feed.append(batch)
  ],
  appendOne: [block, (side, value) => side.feed.append(value, { maxLength: 60 })],
  truncate: [spot, (side, to) => side.feed.truncate(at(to, side.feed.length + 1))],
  userData: [
    fc.tuple(fc.constantFrom('a', 'b'), fc.option(fc.constantFrom('x', 'y'.repeat(5000)))),
    async ({ feed }, [key, value]) => {
      await feed.setUserData(key, value)
    }
  ],
  seek: [spot, ({ feed }, bytes) => feed.seek(at(bytes, feed.byteLength + 1), { wait: false })],
  treeHash: [spot, ({ feed }, length) => feed.treeHash(at(length, feed.length))],
  upgradeProof: [
    fc.tuple(spot, spot, spot, fc.constantFrom('block', 'hash', 'none')),
    async ({ feed }, [a, b, c, kind]) => {
      const [start, end] = [at(a, feed.length), at(b, feed.length)].toSorted((x, y) => x - y)
      const index = at(c, Math.max(end - 1, 0))
      const parts = {
        block: { index, nodes: 0 },
        hash: { index: 2 * index, nodes: 0 }
      }
      return (
        start < end && feed.proof({ upgrade: { start, length: end - start }, [kind]: parts[kind] })
      )
    }
  ],
  blockProof: [
    fc.tuple(spot, fc.nat(6)),
    ({ feed }, [index, nodes]) =>
      feed.length > 0 && feed.proof({ block: { index: at(index, feed.length - 1), nodes } })
  ],
  snapshot: [
    fc.constant(),
    async (side) => {
      await side.snapshot?.close()
      side.snapshot = side.feed.snapshot()
      await side.snapshot.ready()
    }
  ],
  reopen: [fc.constant(), (side) => side.reopen()]
}

/** Stock deletes tree nodes with the blocks, so after a clear only some questions have its answer. */
const clearing = {
  append: steps.append,
  clear: [
    fc.tuple(spot, spot),
    ({ feed }, range) => feed.clear(...range.map((edge) => at(edge, feed.length)))
  ],
  count: [
    fc.tuple(spot, spot),
    ({ feed }, [start, width]) => feed.count(at(start, feed.length), at(start + width, feed.length))
  ],
  has: [
    fc.tuple(spot, fc.nat(4)),
    ({ feed }, [start, width]) => feed.has(at(start, feed.length), at(start, feed.length) + width)
  ],
  reopen: steps.reopen
}

async function createSide(t, Class, options) {
  const side = { path: folder(t), events: [], feed: null, snapshot: null }
  side.close = async () => {
    await side.snapshot?.close()
    await side.feed?.close()
    side.snapshot = null
  }
  side.reopen = async () => {
    await side.close()
    side.feed = await open(t, Class, side.path, options)
    for (const event of ['append', 'truncate'])
      side.feed.on(event, (...args) => side.events.push([event, ...args]))
  }
  await side.reopen()
  return side
}

async function observe({ feed, snapshot, events }) {
  const { key, length, byteLength, fork, contiguousLength, signedLength, padding, writable } = feed
  return {
    state: { key, length, byteLength, fork, contiguousLength, signedLength, padding, writable },
    events: events.splice(0),
    blocks: await Promise.all(
      Array.from({ length: length + 1 }, (_, index) => feed.get(index, { wait: false }))
    ),
    userData: [await feed.getUserData('a'), await feed.getUserData('b')],
    snapshot: snapshot && [
      snapshot.length,
      snapshot.signedLength,
      snapshot.fork,
      await collect(snapshot.createReadStream())
    ]
  }
}

async function compare(t, table, seed, numRuns) {
  const step = fc.oneof(
    ...Object.entries(table).map(([name, [input]]) => fc.tuple(fc.constant(name), input))
  )
  const history = fc.array(step, { minLength: 10, maxLength: 30 })
  const property = fc.asyncProperty(history, fc.boolean(), async (chosen, isEncrypted) => {
    const options = { keyPair, encryptionKey: isEncrypted ? keyPair.publicKey : null }
    const sides = [await createSide(t, Hypercore, options), await createSide(t, Stock11, options)]
    let last
    for (const [name, input] of [['append', [Buffer.from('first')]], ...chosen]) {
      const [ours, stock] = await Promise.all(
        sides.map(async (side) => {
          const result = await Promise.resolve(table[name][1](side, input)).catch(
            (error) => error.code
          )
          return { name, result, ...(await observe(side)) }
        })
      )
      t.deepEqual(ours, stock)
      last = stock
    }
    for (const side of sides) await side.close()

    const stock10 = await open(t, Stock10, sides[0].path, { encryptionKey: options.encryptionKey })
    const { blocks, userData } = await observe({ feed: stock10, events: [] })
    t.deepEqual([blocks, userData], [last.blocks, last.userData])
    await stock10.close()
  })
  await fc.assert(property, { seed, numRuns, endOnFailure: true })
}

test('appends, truncations, proofs, seeks, snapshots and reopening look as on stock', (t) =>
  compare(t, steps, 1, 40))

test('clearing looks as on stock', (t) => compare(t, clearing, 2, 15))
