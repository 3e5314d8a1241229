// What packages of Hypercore 9 and older do, in an application where `hypercore` is the classic API.
const assert = require('node:assert/strict')
const { once } = require('node:events')
const { createRequire } = require('node:module')
const { promisify } = require('node:util')
const ram = require('random-access-memory')

const call = (object, method, ...args) => promisify(object[method]).call(object, ...args)
const pipe = (a, b) => once(a.pipe(b).pipe(a), 'end')

const scenarios = {
  async 'hypercore-seekable-iterator'() {
    const Iterator = require('hypercore-seekable-iterator')
    const hypercore = require('hypercore')
    const feed = hypercore(ram)
    await call(feed, 'append', ['one ', 'two ', 'three ', 'four'])
    const copy = hypercore(ram, feed.key, { sparse: true })
    pipe(feed.replicate(true, { live: true }), copy.replicate(false, { live: true }))
    await call(copy, 'update')
    const parts = []
    for await (const part of new Iterator(copy, { byteOffset: 5, byteLength: 7 })) parts.push(part)
    assert.equal(Buffer.concat(parts).toString(), 'wo thre')
    assert.equal(copy.has(0), false)
  },

  async '@dxos/feed-store'() {
    const { FeedStore } = require('@dxos/feed-store')
    const open = () => FeedStore.create('feed-store', { feedOptions: { valueEncoding: 'json' } })
    const store = await open()
    const books = await store.openFeed('/books', { metadata: { shelf: 3 } })
    await call(books, 'append', [{ title: 'Emma' }, { title: 'Ulysses' }])
    await store.close()
    assert.equal(books.closed, true)

    const again = await open()
    const [reopened] = await again.openFeeds(({ metadata }) => metadata.shelf === 3)
    assert.deepEqual(reopened.key, books.key)
    const titles = []
    await once(
      again.createReadStream().on('data', ({ data }) => titles.push(data.title)),
      'end'
    )
    assert.deepEqual(titles, ['Emma', 'Ulysses'])
    await again.close()
  },

  async hypertrie() {
    const hypertrie = require('hypertrie')
    const trie = hypertrie('trie', { valueEncoding: 'utf-8' })
    await call(
      trie,
      'batch',
      Array.from({ length: 200 }, (_, i) => ({ key: `n/${i}`, value: `${i * i}` }))
    )
    const copy = hypertrie(ram, trie.key, {
      valueEncoding: 'utf-8',
      sparse: true,
      alwaysUpdate: true
    })
    pipe(trie.replicate(true, { live: true }), copy.replicate(false, { live: true }))
    assert.equal((await call(copy, 'get', 'n/12')).value, '144')
    assert.ok(copy.feed.downloaded() < 50)
  },

  async '@andrewosh/hyperdb'() {
    const hyperdb = require('@andrewosh/hyperdb')
    const first = hyperdb(ram, { valueEncoding: 'utf-8' })
    await call(first, 'ready')
    const second = hyperdb(ram, first.key, { valueEncoding: 'utf-8' })
    await call(second, 'ready')
    await call(first, 'authorize', second.local.key)
    await call(first, 'put', '/north', 'cold')
    await pipe(first.replicate(), second.replicate())
    await call(second, 'put', '/south', 'warm')
    await pipe(first.replicate(), second.replicate())
    for (const db of [first, second]) {
      const nodes = [...(await call(db, 'get', '/north')), ...(await call(db, 'get', '/south'))]
      assert.deepEqual(
        nodes.map(({ value }) => value),
        ['cold', 'warm']
      )
    }
  }
}

const name = process.argv[2]
assert.equal(createRequire(require.resolve(name))('hypercore'), require('ferrocore/classic'))
scenarios[name]().then(() => console.log('done'))
