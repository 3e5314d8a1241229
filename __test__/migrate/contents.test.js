import { cpSync, readdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import Corestore6 from 'corestore-6'
import Hypercore, { Feed, Store } from 'ferrocore'
import crypto from 'hypercore-crypto'
import storageKeys from 'hypercore-storage/lib/keys.js'
import Hyperdrive from 'hyperdrive'
import { blocks, connect, createStock, folder, open, Stock10, Stock11 } from '../support/feeds.js'
import { application, describe, migrated, named, stockStore, tamper } from './folders.js'

const UNMIGRATED = { code: 'UNSUPPORTED_FORMAT', message: /ferrocore migrate OLD NEW/ }
const encryptionKey = Buffer.alloc(32, 1)
const hex = (bytes) => bytes.toString('hex')

async function openStore(t, dir) {
  const store = new Store(dir)
  t.teardown(() => store.close())
  await store.ready()
  return store
}

async function replicaOf(t, store, writer, indexes) {
  const replica = store.get(writer.key)
  await replica.ready()
  const disconnect = connect(t, writer, replica)
  await replica.update({ wait: true })
  for (const index of indexes) await replica.get(index)
  await disconnect()
  return replica
}

async function written(t, Stock, values, options) {
  const writer = await createStock(t, Stock, options)
  await writer.append(values)
  return writer
}

const kinds = {
  async 'many small blocks'(store) {
    return named(store, 'small', blocks(9000))
  },
  async 'large and empty blocks'(store) {
    const sizes = [3 << 20, 0, 70_000, 1 << 20, 1 << 20, 0, 5]
    const values = sizes.map((size) => Buffer.alloc(size, `${size}`))
    return named(store, 'large', values)
  },
  empty: (store) => store.get({ name: 'empty' }),
  async forked(store) {
    const feed = await named(store, 'forked', blocks(20))
    await feed.truncate(11, { fork: 7 })
    await feed.append(blocks(3, 'other'))
    return feed
  },
  async 'truncated to nothing'(store) {
    const feed = await named(store, 'nothing', blocks(3))
    await feed.truncate(0)
    return feed
  },
  async cleared(store) {
    const feed = await named(store, 'cleared', blocks(100))
    await feed.clear(17, 70)
    await feed.clear(99)
    return feed
  },
  encrypted: (store) => named(store, 'secret', blocks(5), { encryptionKey }),
  async 'own key pair'(store) {
    const feed = store.get({ keyPair: crypto.keyPair() })
    await feed.append(blocks(2))
    return feed
  },
  'version 0 manifest': (store) => named(store.session({ manifestVersion: 0 }), 'v', blocks(2)),
  async 'version 2 manifest'(store) {
    const { publicKey } = await store.createKeyPair('linked')
    const manifest = { signers: [{ publicKey }], linked: [publicKey], userData: Buffer.from('x') }
    const feed = store.get({ manifest, keyPair: await store.createKeyPair('linked') })
    await feed.append(blocks(2))
    return feed
  },
  async 'two signers'(store) {
    const pairs = [crypto.keyPair(), crypto.keyPair(), crypto.keyPair()]
    const feed = store.get({ manifest: { quorum: 2, signers: pairs } })
    await feed.ready()
    const batch = feed.state.createTreeBatch()
    for (const block of blocks(3)) batch.append(block)
    const shares = [0, 2].map((signer) => {
      const signature = crypto.sign(batch.signable(feed.key), pairs[signer].secretKey)
      return { signer, signature, patch: 0, nodes: null }
    })
    await feed.append(blocks(3), { signature: feed.core.verifier.assemble(shares) })
    return feed
  },
  async prologue(store, t) {
    const source = await written(t, Stock11, blocks(6))
    const keyPair = crypto.keyPair()
    const prologue = { hash: await source.treeHash(), length: 6 }
    const feed = store.get({ manifest: { signers: [keyPair], prologue }, keyPair })
    await feed.ready()
    await feed.session({ name: 'older than the prologue' }).ready()
    await feed.core.copyPrologue(source.state)
    return feed
  },
  async 'past its prologue'(store, t) {
    const feed = await kinds.prologue(store, t)
    await feed.append(blocks(3))
    return feed
  },
  async static(store) {
    const feed = await named(store, 'static', blocks(5))
    await feed.truncate(4)
    return store.staticify(feed)
  },
  'sparse replica': async (store, t) =>
    replicaOf(t, store, await written(t, Stock11, blocks(1000)), [0, 1, 2, 3, 500, 998]),
  'replica without blocks': async (store, t) =>
    replicaOf(t, store, await written(t, Stock11, blocks(7)), []),
  'compat replica': async (store, t) =>
    replicaOf(t, store, await written(t, Stock10, blocks(7)), [2, 6]),
  'replica without a manifest': (store) => store.get(crypto.randomBytes(32))
}

test('every kind of feed is the same after a migration', async (t) => {
  const { dir, expected } = await stockStore(t, async (store) => {
    const expected = {}
    for (const [kind, make] of Object.entries(kinds)) {
      expected[kind] = await describe(await make(store, t))
    }
    return { expected }
  })
  const store = await openStore(t, await migrated(t, dir))
  const first = await open(t, Feed, store)
  t.deepEqual(first.key, expected['many small blocks'].key)
  await first.close()
  for (const [kind, facts] of Object.entries(expected)) {
    const options = { createIfMissing: false, ...(kind === 'encrypted' && { encryptionKey }) }
    const found = await describe(await open(t, Hypercore, store, facts.key, options))
    // Ferrocore derives a key pair from the name, which `staticify` leaves with the static feed.
    if (kind === 'static') Object.assign(found, { writable: false, secretKey: null })
    t.deepEqual(found, facts, kind)
  }
})

test('nodes without blocks, user data, marks and hints are kept', async (t) => {
  const writer = await written(t, Stock11, blocks(1000))
  const { dir, key, sought } = await stockStore(t, async (store) => {
    const replica = store.get(writer.key)
    connect(t, writer, replica)
    const sought = await replica.seek(5000)
    await replica.setUserData('note', Buffer.from('kept'))
    const feed = await named(store, 'marked', blocks(10))
    await feed.markBlock(3, 5)
    feed.core.updateRemoteContiguousLength(6)
    await feed.core.flushHints()
    return { key: feed.key, sought }
  })
  const store = await openStore(t, await migrated(t, dir))
  const replica = await open(t, Hypercore, store, writer.key)
  t.false(await replica.has(sought[0]))
  t.deepEqual(await replica.seek(5000, { wait: false }), sought)
  t.is(String(await replica.getUserData('note')), 'kept')
  const feed = await open(t, Hypercore, store, key)
  t.is(feed.remoteContiguousLength, 6)
  await feed.sweep()
  t.deepEqual([await feed.count(0, 10), await feed.has(3, 5)], [2, true])
})

test('Corestore finds its primary key, names and groups', async (t) => {
  const group = Buffer.alloc(32, 9)
  const { dir, primaryKey, keys } = await stockStore(t, async (store) => {
    // A name need not lead to the key that derives from it.
    const { publicKey } = await store.createKeyPair('log')
    const manifest = { signers: [{ publicKey }], userData: Buffer.from('custom') }
    const feeds = [
      await named(store, 'log', ['top'], { manifest }),
      await named(store.namespace('inner'), 'log', ['inner', 'two']),
      await named(store, 'member', ['a'], { group })
    ]
    await (await named(store, 'purged', ['a'])).purge()
    return { keys: feeds.map(({ key }) => hex(key)) }
  })
  t.deepEqual(await application(t, 'names', await migrated(t, dir), hex(group)), {
    primaryKey: hex(primaryKey),
    top: [keys[0], 'top', 2],
    inner: [keys[1], 'inner', 3],
    listed: 1,
    group: [keys[2]]
  })
})

test('a Hyperdrive keeps its files and history, and stays writable', async (t) => {
  const large = 'large'.repeat(50_000)
  const { dir, key } = await stockStore(t, async (store) => {
    const drive = new Hyperdrive(store.namespace('files'))
    await drive.put('/a.txt', 'first')
    await drive.put('/a.txt', 'second')
    await drive.put('/deep/large', large)
    return { key: hex(drive.key) }
  })
  t.deepEqual(await application(t, 'drive', await migrated(t, dir)), {
    key,
    files: { '/a.txt': 'second', '/deep/large': large, '/new.txt': 'added' },
    first: 'first'
  })
})

/** The first releases had no `db` folder and no device file. */
function flatten(dir) {
  for (const name of readdirSync(join(dir, 'db')))
    renameSync(join(dir, 'db', name), join(dir, name))
  for (const name of ['db', 'CORESTORE']) rmSync(join(dir, name), { recursive: true })
}

const plain = {
  'a plain folder': [{}, () => {}],
  'a compat feed in the first layout': [{ compat: true }, flatten],
  'a feed with legacy signatures': [{ compat: true, legacy: true }, () => {}]
}
for (const [name, [options, change]] of Object.entries(plain)) {
  test(`${name} is refused until it is migrated, and then opens as it did`, async (t) => {
    const dir = folder(t)
    const stock = await open(t, Stock11, dir, options)
    await stock.append(blocks(5))
    const expected = await describe(stock)
    await stock.close()
    change(dir)
    const target = await migrated(t, dir)
    const feed = await open(t, Hypercore, target, options)
    t.deepEqual(await describe(feed), expected)
    await feed.append('more')
    const reader = await createStock(t, Stock11, feed.key, { legacy: options.legacy })
    connect(t, feed, reader)
    t.is(String(await reader.get(5)), 'more')
    await t.throwsAsync(new Hypercore(dir).ready(), UNMIGRATED)
  })
}

test('a plain folder that was opened by several keys becomes a store', async (t) => {
  const [dir, other] = [folder(t), crypto.randomBytes(32)]
  const first = await open(t, Stock11, dir)
  await first.append('a')
  await first.close()
  await (await open(t, Stock11, dir, other)).close()
  const store = await openStore(t, await migrated(t, dir))
  t.like(await open(t, Hypercore, store), { key: first.key, length: 1, writable: true })
  t.true(await store.has(other))
})

test('a feed that Corestore 7 has yet to take over from Corestore 6 comes along', async (t) => {
  const older = folder(t)
  const six = new Corestore6(older)
  const feed = await named(six, 'old', blocks(5))
  const { key, manifest, keyPair, discoveryKey } = feed
  const head = { ...feed.core.header.tree }
  const nodes = await Promise.all([0, 1, 2, 3, 4, 5, 6, 8].map((i) => feed.core.tree.get(i)))
  await six.close()
  // Corestore 7 records such a feed's key, head and latest nodes under version 0, and leaves its files.
  const { dir } = await stockStore(t, async (store) => {
    const entry = store.get({ key, manifest, keyPair })
    await entry.ready()
    await tamper(entry, (batch) => {
      batch.setHead(head)
      for (const node of nodes) batch.putTreeNode(node)
    })
    const [{ db }, row] = [store.storage, storageKeys.store.core(discoveryKey)]
    await db.put(row, (await db.get(row)).fill(0, 0, 1))
  })
  cpSync(join(older, 'cores'), join(dir, 'cores'), { recursive: true })
  await t.throwsAsync(new Store(dir).ready(), UNMIGRATED)
  const ours = await open(t, Hypercore, await openStore(t, await migrated(t, dir)), key)
  t.deepEqual([await ours.getBatch(0, 5, { wait: false }), ours.writable], [blocks(5), true])
})
