import { chmodSync, existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import test from 'ava'
import Corestore from 'corestore'
import Hypercore, { Store } from 'ferrocore'
import { CLI, launch, place } from '../cli/processes.js'
import { blocks, folder, open } from '../support/feeds.js'
import { ended, migrate, named, snapshot, startMigration, stockStore, tamper } from './folders.js'

/** Enough for several batches. */
const LENGTH = 256
const VALUES = Array.from({ length: LENGTH }, (_, index) => Buffer.alloc(1 << 16, index))
const MIDWAY = 160

function largeStore(t) {
  return stockStore(t, async (store) => {
    const { key } = await named(store, 'large', VALUES)
    await store.storage.db.flush()
    return { key }
  })
}

function smallStore(t, change = () => {}) {
  return stockStore(t, async (store) => {
    const feed = await named(store, 'log', blocks(64))
    await change(feed, store)
    return { key: feed.key, id: feed.discoveryKey.toString('hex') }
  })
}

async function blocksIn(t, dir, key) {
  const feed = await open(t, Hypercore, new Store(dir), key)
  const values = await feed.getBatch(0, feed.length, { wait: false })
  await feed.close()
  return values
}

function flip(path, at) {
  const bytes = readFileSync(path)
  bytes[at(bytes)] ^= 1
  writeFileSync(path, bytes)
}

function fileIn(dir, pattern) {
  return join(
    dir,
    'db',
    readdirSync(join(dir, 'db')).findLast((name) => pattern.test(name))
  )
}

for (const signal of ['SIGINT', 'SIGKILL']) {
  test(`after ${signal} there is no new folder, and the next run resumes`, async (t) => {
    const [{ dir, key }, target] = [await largeStore(t), place(t)]
    const before = snapshot(dir)
    const stopped = await migrate(t, [dir, target], { signal, atRead: MIDWAY })
    if (signal === 'SIGKILL') t.is(stopped.signal, signal)
    else ended(t, stopped, 'INTERRUPTED', /the same command resumes/, 130)
    t.false(existsSync(target))

    const { status, stdout: reads, stderr } = await migrate(t, [dir, target], {})
    t.is(status, 0, stderr)
    t.true(Number(reads) > 0 && Number(reads) < LENGTH, reads)
    t.true(Buffer.concat(await blocksIn(t, target, key)).equals(Buffer.concat(VALUES)))
    t.deepEqual([snapshot(dir), readdirSync(dirname(target))], [before, ['feed']])
  })
}

test('work is not resumed once the old folder has changed', async (t) => {
  const [{ dir, key }, target] = [await smallStore(t), place(t)]
  await migrate(t, [dir, target], { signal: 'SIGINT', atRead: 1 })
  const store = new Corestore(dir)
  const feed = store.get({ name: 'log' })
  await feed.truncate(1)
  await feed.append('other')
  await store.close()
  t.regex((await migrate(t, [dir, target])).stderr, /has changed[^]*Migrated/)
  t.deepEqual((await blocksIn(t, target, key)).map(String), ['block 0', 'other'])
})

test('a change to the old folder during the copy is noticed', async (t) => {
  const [{ dir }, target] = [await smallStore(t), place(t)]
  const result = await migrate(t, [dir, target], { touch: fileIn(dir, /\.log$/), atRead: 1 })
  ended(t, result, 'ELOCKED', /changed while.*Nothing was migrated/)
  t.deepEqual(readdirSync(dirname(target)), [])
})

test('a copy that went bad on its disk is never delivered', async (t) => {
  const damage = (feed) => tamper(feed, (batch) => batch.deleteBlock(9))
  const [{ dir, id }, target] = [await smallStore(t, damage), place(t)]
  await migrate(t, [dir, target])
  const cores = join(dirname(target), '.feed.partial/result/cores')
  flip(join(cores, id.slice(0, 2), id.slice(2, 4), id, 'data'), () => 0)
  const result = await migrate(t, [dir, target, '--skip-damaged'])
  ended(t, result, 'INVALID_CHECKSUM', /"log"\): Damaged blocks: 0\. Nothing was migrated/)
  t.deepEqual(readdirSync(dirname(target)), [])
})

test('a folder that stock has open is refused', async (t) => {
  await stockStore(t, async (store) => {
    const { path } = store.storage
    const parent = folder(t)
    ended(t, await migrate(t, [path, join(parent, 'new')]), 'ELOCKED', /is in use/)
    t.deepEqual(readdirSync(parent), [])
  })
})

test('a running migration keeps out stock, and a second one', async (t) => {
  const [{ dir }, target] = [await smallStore(t), place(t)]
  const first = startMigration(t, [dir, target], { signal: 'SIGSTOP', atRead: 1 })
  await first.shows('stdout', /paused/)
  await t.throwsAsync(new Corestore(dir).ready(), { message: /could not be locked/ })
  ended(t, await migrate(t, [dir, target]), 'ELOCKED', /Another migration/)
  t.is((await first.stop('SIGCONT')).status, 0)
})

test('a read-only folder migrates', async (t) => {
  const [{ dir, key }, target] = [await smallStore(t, (_, s) => s.storage.db.flush()), place(t)]
  const setMode = (mode) => {
    for (const [name] of snapshot(dir)) chmodSync(join(dir, name), mode)
  }
  setMode(0o500)
  // Root obeys a file's mode only without this capability.
  const limit = process.getuid?.() === 0 ? ['setpriv', '--bounding-set=-dac_override'] : []
  const [command, ...args] = [...limit, process.execPath, CLI, 'migrate', dir, target]
  const { status, stderr } = await launch(t, command, args).done
  setMode(0o700)
  t.is(status, 0, stderr)
  t.deepEqual(await blocksIn(t, target, key), blocks(64))
})

test('too little free space stops it before any block is read', async (t) => {
  const [{ dir }, target] = [await largeStore(t), place(t)]
  const result = await migrate(t, [dir, target], { free: 8 << 20 })
  ended(t, result, 'ENOSPC', /needs about 16\.\d MiB .* has 8\.0 MiB free\. Nothing was migrated/)
  t.deepEqual([result.stdout, readdirSync(dirname(target))], ['0', []])
})

test('without hypercore-storage it says what to install', async (t) => {
  const result = await migrate(t, [(await smallStore(t)).dir, place(t)], { uninstalled: true })
  ended(t, result, 'MODULE_NOT_FOUND', /npm install hypercore-storage/)
})

test('damage is named by feed and block, and left out only on request', async (t) => {
  const { dir, key, id } = await smallStore(t, (feed) =>
    tamper(feed, (batch) => {
      batch.putBlock(5, Buffer.from('wrong'))
      batch.deleteBlockRange(20, 23)
      // With a block gone, the others under node 99 need its children.
      batch.deleteBlock(51)
      batch.putTreeNode({ index: 97, size: 1, hash: Buffer.alloc(32) })
    })
  )
  const target = place(t)
  const listed = `Feed ${id} ("log"): Missing blocks: 20-22. Damaged blocks: 5. Unprovable blocks: 48-51. `
  const refused = await migrate(t, [dir, target])
  ended(t, refused, 'FEED_DAMAGED', /--skip-damaged/)
  t.true(refused.stderr.includes(listed), refused.stderr)
  t.false(existsSync(target) || refused.stderr.includes(key.toString('hex')))

  const { status, stderr } = await migrate(t, [dir, target, '--skip-damaged'])
  t.deepEqual([status, stderr.includes(listed)], [0, true])
  const lost = [5, 20, 21, 22, 48, 49, 50, 51]
  const expected = blocks(64).map((block, index) => (lost.includes(index) ? null : block))
  t.deepEqual(await blocksIn(t, target, key), expected)
})

test('a writer whose signed state is damaged is never left out', async (t) => {
  const { dir } = await smallStore(t, (feed) => tamper(feed, (batch) => batch.deleteTreeNode(63)))
  const result = await migrate(t, [dir, place(t), '--skip-damaged'])
  t.regex(result.stderr, /"log"\): Its roots or its signature at length 64 are damaged/)
  ended(t, result, 'FEED_DAMAGED', /lost its signed state/)
})

test('a replica whose signature is damaged can be left empty', async (t) => {
  const writer = await open(t, Hypercore, folder(t))
  await writer.append('a')
  const { dir } = await stockStore(t, async (store) => {
    const replica = store.get({ key: writer.key, manifest: writer.manifest })
    await replica.applyProof(await writer.proof({ upgrade: { start: 0, length: 1 } }))
    const head = { ...replica.core.header.tree, signature: Buffer.alloc(68) }
    await tamper(replica, (batch) => batch.setHead(head))
  })
  const target = place(t)
  const { status, stderr } = await migrate(t, [dir, target, '--skip-damaged'])
  t.regex(stderr, /signature at length 1 are damaged/)
  t.deepEqual([status, await blocksIn(t, target, writer.key)], [0, []])
})

test("a flipped bit in the database's files is reported", async (t) => {
  const { dir: tables } = await largeStore(t)
  flip(fileIn(tables, /\.blob$/), (bytes) => bytes.indexOf(VALUES[100].subarray(0, 999)) + 500)
  const inTable = await migrate(t, [tables, place(t)])
  t.regex(inTable.stderr, /"large"\): Damaged blocks: 100\n/)
  ended(t, inTable, 'FEED_DAMAGED', /listed above/)

  // Stock would open this one as if the feed ended before the damage.
  const { dir: log } = await smallStore(t, async (feed) => {
    for (const value of ['flipped', 'after']) await feed.append(value)
  })
  flip(fileIn(log, /\.log$/), (bytes) => bytes.indexOf('flipped'))
  const inLog = await migrate(t, [log, place(t)])
  t.regex(inLog.stderr, /log: The latest writes, to any feed, are lost/)
  ended(t, inLog, 'FEED_DAMAGED', /listed above/)
})
