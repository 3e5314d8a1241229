import test from 'ava'
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Feed, Store } from 'ferrocore'
import { blocks, connect, folder, open, Stock10 } from '../support/feeds.js'
import { call } from '../support/stock-9.js'
import { openStock } from '../support/sleep.js'
import { failed, file, run } from './processes.js'

const BLOCKS = blocks(16).map((block, index) => Buffer.concat([block, Buffer.alloc(index % 3, 1)]))

/** Where each format has the hash of node `index`. */
const HASH_AT = { hypercore: (index) => 40 * index + 8, sleep: (index) => 32 + 40 * index }

function change(dir, name, edit) {
  const bytes = readFileSync(join(dir, name))
  edit(bytes)
  writeFileSync(join(dir, name), bytes)
}

function flip(dir, name, offset) {
  change(dir, name, (bytes) => (bytes[offset] ^= 1))
}

async function written(t, format) {
  const dir = folder(t)
  const feed = await open(t, Feed, dir, { format })
  await feed.append(BLOCKS)
  await feed.close()
  return dir
}

/** A writer, and the folder of a closed replica that has all its blocks. */
async function replicated(t, format) {
  const [writer, dir] = [await open(t, Feed, await written(t, format)), folder(t)]
  const replica = await open(t, Feed, dir, { key: writer.key, format })
  connect(t, writer, replica)
  await replica.download({ end: BLOCKS.length }).done()
  await replica.close()
  return { writer, dir }
}

async function fetchAll(t, writer, replica) {
  connect(t, writer, replica)
  t.deepEqual(await Promise.all(BLOCKS.map((_, index) => replica.get(index))), BLOCKS)
  t.like(await replica.audit(), { corrupt: false, blocks: BLOCKS.length })
}

for (const [format, hashAt] of Object.entries(HASH_AT)) {
  test(`a ${format} feed that no longer opens is repaired, and stock reads it`, async (t) => {
    const dir = await written(t, format)
    const tree = readFileSync(join(dir, 'tree'))
    for (const index of [15, 7, 4]) flip(dir, 'tree', hashAt(index))
    rmSync(join(dir, 'bitfield'))
    failed(t, await run(t, ['verify', dir]), 'OPLOG_CORRUPT', /ferrocore verify --repair/)

    const { status, stderr } = await run(t, ['verify', dir, '--repair'])
    t.regex(
      stderr,
      /Rebuilt 3 tree nodes\nTook back blocks: 0-15\nKept .*tree.before-repair-1.*\nVerified 16/
    )
    t.is(status, 0)
    t.deepEqual(readFileSync(join(dir, 'tree')), tree)
    const last =
      format === 'sleep'
        ? call(await openStock(t, dir), 'get', 15)
        : (await open(t, Stock10, dir)).get(15)
    t.deepEqual(await last, BLOCKS[15])
  })

  test(`a ${format} replica whose roots are lost heals from a peer after a repair`, async (t) => {
    const { writer, dir } = await replicated(t, format)
    rmSync(join(dir, 'tree'))
    const result = await run(t, ['verify', dir, '--repair', '--key', writer.key.toString('hex')])
    t.regex(
      result.stderr,
      /FEED_INCOMPLETE: Lost blocks: 0-15\. No signature verifies beyond length 0/
    )
    t.is(result.status, 1)
    await fetchAll(t, writer, await open(t, Feed, dir))
  })

  test(`after an audit, a ${format} replica fetches the blocks under lost nodes again`, async (t) => {
    const { writer, dir } = await replicated(t, format)
    // All under node 11, with the sizes that a rebuild would need.
    const slotAt = (index) => 40 * index + (format === 'sleep' ? 32 : 0)
    for (const first of [8, 12])
      change(dir, 'tree', (bytes) => bytes.fill(0xaa, slotAt(first), slotAt(first + 3)))
    const replica = await open(t, Feed, dir)
    t.like(await replica.audit(), { corrupt: true, damaged: [{ start: 4, end: 8 }] })
    t.deepEqual([await replica.has(3), await replica.has(4)], [true, false])
    await fetchAll(t, writer, replica)
  })
}

test('verify reports a signature that does not match the tree', async (t) => {
  const dir = await written(t, 'sleep')
  change(dir, 'signatures', (bytes) => bytes.fill(0, bytes.length - 64))
  failed(t, await run(t, ['verify', dir]), 'FEED_DAMAGED', /The signature does not match the tree/)
})

test('verify reports a garbled header and a lost bit, and a repair mends both', async (t) => {
  const dir = await written(t, 'hypercore')
  flip(dir, 'oplog', 20)
  flip(dir, 'bitfield', 1)
  failed(
    t,
    await run(t, ['verify', dir]),
    'FEED_DAMAGED',
    /--repair.*headers is unreadable.*lost block 8/
  )
  t.regex(
    (await run(t, ['verify', dir, '--repair'])).stderr,
    /Took back blocks: 8\n[^]*Verified 16/
  )
  t.regex((await run(t, ['verify', dir, '--repair'])).stderr, /^Nothing needed repair\nVerified 16/)
})

test('verify says which blocks are intact but not held', async (t) => {
  const dir = await written(t, 'sleep')
  flip(dir, 'bitfield', 32)
  t.regex((await run(t, ['verify', dir])).stderr, /Intact on disk but not held: 7\./)
})

test('an archive is not repaired, nor is a feed of a store that is open', async (t) => {
  failed(t, await run(t, ['verify', file(t, 'x'), '--repair']), 'BAD_ARGUMENT', /Only a folder/, 2)
  const root = folder(t)
  const store = await open(t, Store, root)
  const feed = new Feed(store)
  await feed.append('block')
  const id = feed.discoveryKey.toString('hex')
  const dir = join(root, 'cores', id.slice(0, 2), id.slice(2, 4), id)
  failed(t, await run(t, ['verify', dir, '--repair']), 'ELOCKED')
  await store.close()
  t.is((await run(t, ['verify', dir, '--repair'])).status, 0)
})

test('a feed of a store is read and repaired by its key', async (t) => {
  const root = folder(t)
  const store = await open(t, Store, root)
  const feed = new Feed(store)
  await feed.append(['one', 'two'])
  await store.close()
  const id = feed.discoveryKey.toString('hex')
  flip(join(root, 'cores', id.slice(0, 2), id.slice(2, 4), id), 'tree', HASH_AT.hypercore(0))
  const key = ['--key', feed.id]

  failed(t, await run(t, ['verify', root]), 'BAD_ARGUMENT', /is a store.*--key/, 2)
  failed(t, await run(t, ['info', root, '--key', '07'.repeat(32)]), 'STORAGE_EMPTY')
  failed(t, await run(t, ['verify', root, ...key]), 'FEED_DAMAGED')
  t.is((await run(t, ['verify', root, ...key, '--repair'])).status, 0)
  t.is((await run(t, ['cat', root, ...key])).stdout, 'onetwo')
})

test('a folder that has lost its oplog is not taken for an empty one', async (t) => {
  const dir = await written(t, 'hypercore')
  rmSync(join(dir, 'oplog'))
  failed(t, await run(t, ['verify', dir, '--repair']), 'STORAGE_CONFLICT', /no oplog/)
})
