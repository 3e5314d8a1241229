// Runs in an application whose `hypercore` is overridden. The stock packages come from our checkout.
const assert = require('node:assert/strict')
const { once } = require('node:events')
const { mkdtempSync } = require('node:fs')
const { createRequire } = require('node:module')

const [name, checkout] = process.argv.slice(2)
const stock = createRequire(checkout)
const folder = () => mkdtempSync('storage-')
const Corestore = require('corestore')

function connect(a, b) {
  const streams = [
    a.replicate(true, { keepAlive: false }),
    b.replicate(false, { keepAlive: false })
  ]
  for (const stream of streams) stream.on('error', () => {})
  streams[0].pipe(streams[1]).pipe(streams[0])
}

/** Runs `scenario` with each side as the writer in turn. */
async function bothWays(scenario) {
  for (const loaders of [
    [require, stock],
    [stock, require]
  ]) {
    const sides = loaders.map((load) => ({ load, store: new (load('corestore'))(folder()) }))
    connect(sides[0].store, sides[1].store)
    await scenario(...sides)
    for (const { store } of sides) await store.close()
  }
}

const scenarios = {
  async override() {
    const { Feed } = require('hypercore')
    const store = new Corestore(folder())
    assert.ok(store.get({ name: 'a' }) instanceof Feed)
    assert.equal(stock('hypercore').Feed, undefined)
    assert.ok(require('hypercore/errors').BAD_ARGUMENT && require('hypercore/messages').manifest)
    await store.close()
  },

  async corestore() {
    const primaryKey = Buffer.alloc(32, 1)
    const path = folder()
    const topic = Buffer.alloc(32, 2)
    const stores = [
      new Corestore(path, { primaryKey, unsafe: true }),
      new (stock('corestore'))(folder(), { primaryKey, unsafe: true })
    ]
    const [ours, theirs] = stores.map((store) =>
      store.namespace('app').get({ name: 'log', group: topic })
    )
    await Promise.all([ours.append('kept'), theirs.ready()])
    assert.deepEqual(ours.key, theirs.key)
    for (const store of stores) await store.close()

    // Nothing is open in this store: the peer's request finds the feed on disk.
    const reopened = new Corestore(path)
    const reader = new (stock('corestore'))(folder())
    connect(reopened, reader)
    assert.equal(`${await reader.get(ours.key).get(0)}`, 'kept')
    for await (const listed of reopened.list(reopened.namespace('app').ns))
      assert.deepEqual(listed, ours.discoveryKey)
    assert.deepEqual((await once(reopened.notifyGroup(topic).updates(), 'data'))[0], ours.key)
    assert.deepEqual((await reopened.getAuth(ours.discoveryKey)).manifest, theirs.manifest)
    await Promise.all([reader.close(), reopened.close()])
  },

  async 'corestore 6'() {
    const path = folder()
    const keys = {}
    // The second name is added after we have had the folder.
    for (const [label, options] of [
      ['compat', {}],
      ['manifest', { compat: false }]
    ]) {
      const old = new (stock('corestore-6'))(path, options)
      const written = old.namespace('app').get({ name: label })
      await written.append('from 6')
      keys[label] = written.key
      await old.close()

      const store = new Corestore(path)
      const byKey = store.get(keys[label])
      await byKey.append('from 7')
      const byName = store.namespace('app').get({ name: label })
      assert.deepEqual(
        [`${await byName.get(0)}`, byName.key, byName.length],
        ['from 6', keys[label], 2]
      )
      await store.close()
    }
    const old = new (stock('corestore-6'))(path)
    assert.equal(`${await old.namespace('app').get({ name: 'compat' }).get(1)}`, 'from 7')
    await old.close()
  },

  hyperbee: () =>
    bothWays(async (writer, reader) => {
      const options = { keyEncoding: 'utf-8', valueEncoding: 'json' }
      const bee = new (writer.load('hyperbee'))(writer.store.get({ name: 'db' }), options)
      for (let i = 0; i < 200; i++) await bee.put(`key ${i}`, { i })
      const copy = new (reader.load('hyperbee'))(reader.store.get(bee.key), options)
      await copy.core.get(bee.version - 1)
      const before = copy.snapshot()
      await Promise.all([once(copy.core, 'append'), bee.del('key 77')])
      assert.deepEqual(
        [await copy.get('key 77'), (await before.get('key 77')).value],
        [null, { i: 77 }]
      )
      let count = 0
      for await (const entry of copy.createReadStream()) count += entry.value.i >= 0
      assert.equal(count, 199)
    }),

  hyperdrive: () =>
    bothWays(async (writer, reader) => {
      const drive = new (writer.load('hyperdrive'))(writer.store)
      const large = Buffer.from(Array.from({ length: 700_000 }, (_, i) => i % 251))
      await drive.put('/large.bin', large)
      await drive.put('/notes/a.txt', Buffer.from('a'))
      const Hyperdrive = reader.load('hyperdrive')
      const copy = new Hyperdrive(reader.store, drive.key)
      await copy.ready()
      await copy.core.get(drive.version - 1)
      const target = new Hyperdrive(reader.store.namespace('mirror'))
      const mirror = new (reader.load('mirror-drive'))(copy, target, { progress: true })
      await mirror.done()
      assert.equal(mirror.count.add, 2)
      assert.ok(large.equals(await target.get('/large.bin')))
      await copy.clear('/large.bin')
      assert.ok(large.equals(await copy.get('/large.bin')))
    }),

  async purge() {
    const path = folder()
    const drive = new (require('hyperdrive'))(new Corestore(path))
    await drive.put('/a', Buffer.from('a'))
    await drive.purge()
    const store = new Corestore(path)
    for await (const left of store.list()) assert.fail(`${left.toString('hex')} is still stored`)

    const doomed = store.get({ name: 'a' })
    await doomed.append('old')
    const purges = [doomed.purge(), doomed.purge()]
    await once(doomed, 'close')
    assert.equal((await store.get({ name: 'a' }).append('new')).length, 1)
    await Promise.all(purges)
    await store.close()
  },

  async 'multi-core-indexer'() {
    const RAM = stock('random-access-memory')
    const writer = new (stock('hypercore-10'))(RAM)
    await writer.append(['a', 'b', 'c'])
    const cores = [new (require('hypercore'))(RAM), new (require('hypercore'))(RAM, writer.key)]
    await cores[0].append(['x', 'y'])
    const seen = []
    await new Promise((resolve) => {
      const batch = async (entries) =>
        seen.push(...entries.map(({ block }) => `${block}`)) === 5 && resolve(indexer)
      const indexer = new (require('multi-core-indexer'))(cores, {
        batch,
        storage: () => new RAM()
      })
      connect(writer, cores[1])
      cores[1].download()
    })
    assert.deepEqual(seen.toSorted(), ['a', 'b', 'c', 'x', 'y'])
  }
}

scenarios[name]().then(() => console.log('done'))
