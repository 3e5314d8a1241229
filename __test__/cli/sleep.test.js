import { mkdirSync, readFileSync, readdirSync, rmSync, watch, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import test from 'ava'
import { blocks, folder, open, Stock10 } from '../support/feeds.js'
import { contents, joined, openSleep, openStock, stockFolder } from '../support/sleep.js'
import { call, requireOlder } from '../support/stock-9.js'
import { failed, place, run, start, stored } from './processes.js'

function damage(dir) {
  writeFileSync(join(dir, 'data'), readFileSync(join(dir, 'data')).fill('!', 7, 8))
}

test('append makes a SLEEP folder that stock 9 and the other commands read', async (t) => {
  const dir = place(t)
  const { stdout } = await run(t, ['append', dir, '--format', 'sleep', '--lines'], 'one\ntwo\n')
  t.like(await run(t, ['append', dir, '--lines'], 'three\n'), { status: 0, stdout })
  t.is((await run(t, ['cat', dir, '--lines'])).stdout, 'one\ntwo\nthree\n')
  const facts = {
    key: stdout.trim(),
    format: 'sleep',
    hash: 'blake2b-dat',
    length: 3,
    writable: true
  }
  t.like(JSON.parse((await run(t, ['info', dir, '--json'])).stdout), facts)
  t.regex((await run(t, ['verify', dir])).stderr, /Verified 3 blocks/)
  failed(t, await run(t, ['append', dir, '--format', 'hypercore'], 'x'), 'STORAGE_CONFLICT')
  const stock = await openStock(t, dir)
  t.is(joined(await call(stock, 'getBatch', 0, 3)), 'one|two|three')
  await call(stock, 'close')
  damage(dir)
  failed(t, await run(t, ['verify', dir]), 'FEED_DAMAGED', /Damaged blocks: 2\n/)
})

test('a static feed without a key yet is shown, and not appended to', async (t) => {
  const { dir } = await stockFolder(t, [blocks(3)], { live: false })
  t.like(JSON.parse((await run(t, ['info', dir, '--json'])).stdout), { key: null, length: 3 })
  failed(t, await run(t, ['append', dir], 'x'), 'SESSION_NOT_WRITABLE', /static/)
})

const sources = {
  'a folder of stock 9': [[blocks(20_000), [Buffer.alloc(0), Buffer.alloc(5 << 20, 'a')]]],
  'a folder of stock 7': [[blocks(3)], { hypercore: requireOlder('hypercore-7') }],
  'an empty feed': [[]]
}
for (const [name, [batches, options]] of Object.entries(sources)) {
  test(`migrate turns ${name} into one that stock 10 appends to`, async (t) => {
    const { dir, key } = await stockFolder(t, batches, options)
    const [before, all, target] = [JSON.stringify(contents(dir)), batches.flat(), place(t, 'deep')]
    if (options) mkdirSync(target, { recursive: true })
    const { status, stdout, stderr } = await run(t, ['migrate', dir, target])
    t.deepEqual([status, stdout], [0, `${key.toString('hex')}\n`])
    t.regex(stderr, new RegExp(`Migrated ${all.length} blocks[^]*old and new peers do not mix`))
    t.true(JSON.stringify(contents(dir)) === before)
    t.deepEqual(readdirSync(dirname(target)), ['deep'])

    const stock = await open(t, Stock10, target)
    t.deepEqual([stock.key, (await stock.append('more')).length], [key, all.length + 1])
    await stock.close()
    const copied = await run(t, ['cat', target, '--lines'])
    t.true(copied.stdout === [...all, 'more', ''].join('\n'))
    t.is((await run(t, ['verify', target])).status, 0)
  })
}

const changed = (change, options) => async (t) => {
  const { dir } = await stockFolder(t, [blocks(5)], options)
  change(dir)
  return dir
}
const made = (options) => changed(() => {}, options)
const refusals = {
  'a replica': [
    changed((dir) => rmSync(join(dir, 'secret_key'))),
    'SESSION_NOT_WRITABLE',
    /secret key/
  ],
  'a static feed': [
    made({ live: false, change: (feed) => call(feed, 'finalize') }),
    'SESSION_NOT_WRITABLE',
    /static/
  ],
  'a sparse feed': [
    made({ change: (feed) => call(feed, 'clear', 2, 4) }),
    'BLOCK_NOT_AVAILABLE',
    /2 blocks, from block 2/
  ],
  'a damaged feed': [changed(damage), 'FEED_DAMAGED', /Damaged blocks: 1/],
  'a modern feed': [async (t) => (await stored(t, blocks(2))).dir, 'UNSUPPORTED_FORMAT', /SLEEP/],
  'an empty folder': [folder, 'STORAGE_EMPTY', /No Hypercore/]
}
for (const [name, [make, code, pattern]] of Object.entries(refusals)) {
  test(`migrate refuses ${name}, and leaves nothing`, async (t) => {
    const [dir, parent] = [await make(t), folder(t)]
    const before = contents(dir)
    failed(t, await run(t, ['migrate', dir, join(parent, 'a', 'b')]), code, pattern)
    t.deepEqual([contents(dir), readdirSync(parent)], [before, []])
  })
}

test('migrate refuses a target that holds something, or lies in the source', async (t) => {
  const [{ dir }, other] = [await stockFolder(t, [blocks(5)]), await stored(t, blocks(2))]
  const before = [contents(dir), contents(other.dir)]
  for (const target of [dir, other.dir, join(other.dir, 'data'), join(dir, 'new')]) {
    failed(t, await run(t, ['migrate', dir, target]), 'STORAGE_CONFLICT')
  }
  t.deepEqual([contents(dir), contents(other.dir)], before)
})

test('Ctrl-C in the middle of a migration leaves nothing', async (t) => {
  const [dir, parent] = [folder(t), folder(t)]
  const feed = await openSleep(t, dir, { durability: 'none' })
  await feed.append(Array(300_000).fill(Buffer.from('x')))
  await feed.close()
  const { done, child } = start(t, 'migrate', dir, join(parent, 'new'))
  const watcher = watch(parent).once('change', () => child.kill('SIGINT'))
  t.teardown(() => watcher.close())
  failed(t, await done, 'INTERRUPTED', /Nothing was migrated/, 130)
  t.deepEqual(readdirSync(parent), [])
})
