import { join } from 'node:path'
import test from 'ava'
import Corestore from 'corestore'
import Hypercore from 'ferrocore'
import Hyperdrive from 'hyperdrive'
import { launch, place } from '../cli/processes.js'
import { blocks, connect, create, folder, open, Stock11 } from '../support/feeds.js'
import { root } from '../support/scripts.js'
import { application, describe, migrated, named, stockStore } from './folders.js'

async function backToStock(t, dir, ...userDataKeys) {
  const target = place(t)
  const args = [join(root, 'examples/back-to-stock.mjs'), dir, target, ...userDataKeys]
  const { status, stderr } = await launch(t, process.execPath, args).done
  t.is(status, 0, stderr)
  return target
}

test('a feed goes back to stock 11, and is still writable', async (t) => {
  const dir = folder(t)
  const ours = await open(t, Hypercore, dir)
  await ours.append(blocks(40))
  await ours.truncate(30)
  await ours.clear(3, 9)
  await ours.setUserData('note', 'kept')
  const expected = await describe(ours)
  await ours.close()

  const stock = await open(t, Stock11, await backToStock(t, dir, 'note'))
  t.deepEqual(await describe(stock), expected)
  t.is(String(await stock.getUserData('note')), 'kept')
  await stock.append('more')
  const reader = await create(t, stock.key)
  connect(t, stock, reader)
  t.is(String(await reader.get(30)), 'more')
})

test('a store that came from Corestore 7 goes back, with its names and later writes', async (t) => {
  const { dir, primaryKey, expected } = await stockStore(t, async (store) => {
    await new Hyperdrive(store.namespace('files')).put('/a.txt', 'first')
    const { publicKey } = await store.createKeyPair('custom')
    const manifest = { signers: [{ publicKey }], userData: Buffer.from('x') }
    const emptied = await named(store, 'emptied', ['a'])
    await emptied.truncate(0)
    await store.get(Buffer.alloc(32, 1)).ready()
    const custom = await named(store, 'custom', blocks(3), { manifest })
    return { expected: { custom: await describe(custom), emptied: await describe(emptied) } }
  })
  const ours = await migrated(t, dir)
  const { key } = await application(t, 'drive', ours)

  const store = new Corestore(await backToStock(t, ours))
  t.teardown(() => store.close())
  for (const [name, facts] of Object.entries(expected)) {
    t.deepEqual(await describe(store.get({ name })), facts)
  }
  const drive = new Hyperdrive(store.namespace('files'))
  await drive.put('/last.txt', 'back')
  const files = ['/a.txt', '/new.txt', '/last.txt'].map((path) => drive.get(path, { wait: false }))
  t.deepEqual((await Promise.all(files)).map(String), ['first', 'added', 'back'])
  t.deepEqual([drive.key.toString('hex'), store.primaryKey], [key, primaryKey])
})
