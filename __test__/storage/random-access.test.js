import test from 'ava'
import { once } from 'node:events'
import RAF from 'random-access-file'
import RAM from 'random-access-memory'
import Hypercore from 'ferrocore'
import { blocks, collect, connect, create, folder, open, Stock10 } from '../support/feeds.js'

/** The least that a storage can be, with `del` as version 1 had it. `hooks.write` may object. */
function ownStorage(hooks = {}) {
  const files = Object.fromEntries(
    ['oplog', 'tree', 'data', 'bitfield', 'header'].map((name) => [name, Buffer.alloc(0)])
  )
  return (name) => {
    if (!(name in files)) throw new Error(`no file is called ${name}`)
    return {
      stat: (done) => done(null, { size: files[name].length }),
      read(offset, size, done) {
        if (offset + size > files[name].length) return done(new Error('Could not satisfy length'))
        done(null, files[name].subarray(offset, offset + size))
        done(new Error('a second answer'))
      },
      write(offset, data, done) {
        hooks.write?.(name)
        files[name] = Buffer.concat(
          [files[name]],
          Math.max(files[name].length, offset + data.length)
        )
        files[name].set(data, offset)
        setImmediate(done)
      },
      del(offset, size, done) {
        if (offset + size >= files[name].length) files[name] = files[name].subarray(0, offset)
        done()
      }
    }
  }
}

const factories = {
  'random-access-memory': () => RAM.reusable(),
  'random-access-file': (t) => {
    const directory = folder(t)
    return (name) => new RAF(name, { directory })
  },
  "a user's own storage": () => ownStorage()
}

for (const [name, createFactory] of Object.entries(factories)) {
  test(`${name} keeps a feed through truncating, clearing and reopening`, async (t) => {
    const storage = createFactory(t)
    const feed = await open(t, Hypercore, storage)
    await feed.append(blocks(3000))
    t.deepEqual(await feed.get(2999), blocks(3000)[2999])
    await feed.truncate(2000)
    await feed.append('last')
    t.is(`${await feed.get(2000)}`, 'last')
    await feed.clear(10, 1990)
    await feed.close()
    const reopened = await open(t, Hypercore, storage)
    t.deepEqual(await collect(reopened.createReadStream({ start: 1998 })), [
      ...blocks(2000).slice(1998),
      Buffer.from('last')
    ])
    t.like(await reopened.audit(), { corrupt: false, blocks: 21 })
  })
}

test('the class itself is a factory, and what it holds stock 10 reads', async (t) => {
  t.is((await (await open(t, Hypercore, RAM)).append('a')).length, 1)
  const storage = RAM.reusable()
  const feed = await open(t, Hypercore, storage)
  await feed.append(blocks(50))
  await feed.close()
  t.deepEqual(await collect((await open(t, Stock10, storage)).createReadStream()), blocks(50))
})

test('many feeds can wait on JavaScript storages at once', async (t) => {
  const lengths = await Promise.all(
    Array.from({ length: 100 }, async () => {
      const feed = await open(t, Hypercore, factories['random-access-file'](t))
      return (await feed.append(blocks(20))).length
    })
  )
  t.deepEqual(new Set(lengths), new Set([20]))
})

test('a write that fails rejects its append, and the next one works', async (t) => {
  for (const failing of ['data', 'tree', 'oplog']) {
    const hooks = {}
    const feed = await open(t, Hypercore, ownStorage(hooks))
    hooks.write = (name) => {
      if (name === failing) throw new Error('no space left')
    }
    await t.throwsAsync(feed.append(blocks(40, 'lost')), {
      code: 'WRITE_FAILED',
      message: /no space left/
    })
    hooks.write = null
    await feed.append(blocks(30))
    t.deepEqual(
      [await collect(feed.createReadStream()), (await feed.audit()).corrupt],
      [blocks(30), false]
    )
  }
})

test('a replica with a full disk rests, says so, and resumes when there is room', async (t) => {
  const writer = await create(t)
  await writer.append(blocks(200))
  const hooks = {}
  const reader = await open(t, Hypercore, ownStorage(hooks), writer.key)
  connect(t, writer, reader)
  await reader.get(0)
  let uploads = 0
  writer.on('upload', () => uploads++)
  hooks.write = () => {
    throw new Error('no space left')
  }
  const download = reader.download({ end: 200 })
  const [error] = await once(reader, 'storage-error')
  await once(reader, 'storage-error')
  t.is(error.code, 'WRITE_FAILED')
  t.true(uploads < 200, 'it does not keep fetching meanwhile')
  hooks.write = null
  t.true(await download.done())
  t.deepEqual(await reader.getBatch(0, 200), blocks(200))
})
