// A storage written in JavaScript that breaks its contract.
import test from 'ava'
import RAM from 'random-access-memory'
import Hypercore from 'ferrocore'
import { blocks, collect, create, open } from '../support/feeds.js'

/** `storage`, with `faults[method](proceed, done, name)` in place of each method that it names. */
function faulty(storage, faults) {
  return (name) => {
    const file = storage(name)
    const wrap =
      (method) =>
      (...args) => {
        const done = args.pop()
        const proceed = (then = done) => file[method](...args, then)
        return faults[method] ? faults[method](proceed, done, name) : proceed()
      }
    const methods = ['read', 'write', 'stat', 'del', 'truncate', 'close']
    return Object.fromEntries(methods.map((method) => [method, wrap(method)]))
  }
}

async function stored(t, format) {
  const storage = RAM.reusable()
  const feed = await open(t, Hypercore, storage, { format })
  await feed.append(blocks(30))
  await feed.close()
  return { storage, key: feed.key }
}

const answer = (result) => (_, done) => done(null, result)
const throwing = (error) => () => {
  throw error
}

const FAULTS = {
  'throws from a read': { read: throwing(new Error('no')) },
  'throws what is no error': { read: throwing(Object.create(null)) },
  'throws null from a stat': { stat: throwing(null) },
  'fails with an error that has no text': {
    read: (_, done) => done(Object.assign(new Error(), { message: 7 }))
  },
  'reads nothing': { read: answer(undefined) },
  'reads a string': { read: answer('text') },
  'reads too little': {
    read: (proceed, done) => proceed((_, bytes) => done(null, bytes.subarray(0, 1)))
  },
  'reads a detached buffer': {
    read: (proceed, done) =>
      proceed((_, { length }) => {
        const bytes = new Uint8Array(length)
        done(null, bytes)
        structuredClone(bytes, { transfer: [bytes.buffer] })
      })
  },
  'gives no stat': { stat: answer(undefined) },
  'gives a size that is no number': { stat: answer({ size: 'large' }) },
  'gives a negative size': { stat: answer({ size: -1 }) },
  'gives a size of 2^50': { stat: answer({ size: 2 ** 50 }) }
}

for (const format of ['hypercore', 'sleep']) {
  for (const [name, faults] of Object.entries(FAULTS)) {
    test(`a storage that ${name} fails to open, and keeps its ${format} feed`, async (t) => {
      const { storage, key } = await stored(t, format)
      const { code } = await t.throwsAsync(open(t, Hypercore, faulty(storage, faults), { format }))
      t.regex(code, /^(READ_FAILED|WRITE_FAILED)$/)
      const feed = await open(t, Hypercore, storage)
      t.deepEqual([feed.key, await collect(feed.createReadStream())], [key, blocks(30)])
    })
  }

  test(`a storage that calls back late, twice, and again after closing keeps its ${format} feed`, async (t) => {
    const { storage } = await stored(t, format)
    const callbacks = []
    const twice = (proceed, done) =>
      setImmediate(proceed, (...results) => {
        done(...results)
        done(new Error('a second answer'))
        callbacks.push(done)
      })
    const faults = { read: twice, write: twice, stat: twice, del: twice, close: twice }
    const feed = await open(t, Hypercore, faulty(storage, faults))
    await feed.append('more')
    await feed.clear(3)
    await feed.close()
    for (const done of callbacks) done(null, Buffer.alloc(9))
    t.like(await (await open(t, Hypercore, storage)).audit(), { corrupt: false, blocks: 30 })
  })
}

test('wrong bytes from a storage are found by an audit', async (t) => {
  const { storage } = await stored(t)
  const read = (proceed, done, name) =>
    proceed((error, bytes) => done(error, name === 'data' ? bytes.fill(0) : bytes))
  const feed = await open(t, Hypercore, faulty(storage, { read }))
  t.like(await feed.audit({ dryRun: true }), { corrupt: true, blocks: 0 })
})

test.serial('storages that do not answer hold up no other feed', async (t) => {
  const held = []
  const faults = {}
  const feeds = await Promise.all(
    blocks(32).map(() => open(t, Hypercore, faulty(RAM.reusable(), faults)))
  )
  const allWaiting = new Promise((resolve) => {
    faults.write = (proceed) => held.push(proceed) === feeds.length && resolve()
  })
  const appends = feeds.map((feed) => feed.append('late'))
  await allWaiting
  t.like(await (await create(t)).append('meanwhile'), { length: 1 })
  faults.write = null
  for (const proceed of held) proceed()
  t.like(await Promise.all(appends), [{ length: 1 }])
})
