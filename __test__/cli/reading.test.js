import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readFileSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { blocks } from '../support/feeds.js'
import { failed, place, run, start, stored } from './processes.js'

const large = [randomBytes(3 << 20), Buffer.alloc(0), randomBytes((1 << 20) - 1), randomBytes(9)]
const contents = (dir) =>
  readdirSync(dir).map((name) => [name, readFileSync(join(dir, name), 'hex')])

function damage(dir, name, ...offsets) {
  const bytes = readFileSync(join(dir, name))
  for (const offset of offsets) bytes[offset] ^= 1
  writeFileSync(join(dir, name), bytes)
}

test('cat writes blocks of any size exactly', async (t) => {
  const { status, bytes, stderr } = await run(t, ['cat', (await stored(t, large)).dir])
  t.deepEqual([status, stderr], [0, ''])
  t.true(bytes.equals(Buffer.concat(large)))
})

test('cat writes a range as lines, and refuses one past the end', async (t) => {
  const { dir } = await stored(t, ['a', 'b', '', 'd', 'e'])
  t.is((await run(t, ['cat', dir, '--lines', '--start', 1, '--end', 4])).stdout, 'b\n\nd\n')
  failed(t, await run(t, ['cat', dir, '--end', 6]), 'OUT_OF_RANGE', /has 5 blocks/)
})

test('cat writes empty lines at the end of a feed', async (t) => {
  const { dir } = await stored(t, ['a', '', ''])
  t.like(await run(t, ['cat', dir, '--lines']), { status: 0, stdout: 'a\n\n\n' })
})

test('cat names the first missing block, and writes nothing', async (t) => {
  const { dir } = await stored(t, blocks(10), (feed) => feed.clear(6, 8))
  const result = await run(t, ['cat', dir])
  failed(t, result, 'BLOCK_NOT_AVAILABLE', /Block 6 .*2 missing/)
  t.is(result.stdout, '')
})

test('cat ends silently on a closed pipe', async (t) => {
  const { child, done } = start(t, 'cat', (await stored(t, large)).dir)
  child.stdout.once('data', () => child.stdout.destroy())
  t.like(await done, { status: 0, stderr: '' })
})

test('cat stops on Ctrl-C although nobody reads its output', async (t) => {
  const { child } = start(t, 'cat', (await stored(t, large)).dir)
  await new Promise((resolve) => child.stdout.once('data', () => resolve(child.stdout.pause())))
  child.kill('SIGINT')
  t.deepEqual(await once(child, 'exit'), [130, null])
})

test('info gives the figures of a sparse feed, and no secret', async (t) => {
  let discoveryKey
  const { dir, key } = await stored(t, blocks(10), (feed) => {
    discoveryKey = feed.discoveryKey.toString('hex')
    return feed.clear(6, 8)
  })
  const sizes = { length: 10, byteLength: 70, blocksHeld: 8, contiguousLength: 6 }
  const expected = {
    key,
    discoveryKey,
    format: 'hypercore',
    ...sizes,
    fork: 0,
    hash: 'blake2b',
    writable: true
  }
  t.deepEqual(JSON.parse((await run(t, ['info', dir, '--json'])).stdout), expected)
  t.regex((await run(t, ['info', dir])).stdout, new RegExp(`^key +${key}\n[^]*blocksHeld +8\n`))
})

test('verify passes a sound feed, and says how much is not held', async (t) => {
  const { dir } = await stored(t, blocks(10), (feed) => feed.clear(6, 8))
  const { status, stderr } = await run(t, ['verify', dir])
  t.is(status, 0)
  t.regex(stderr, /Verified 8 blocks.*Not held here: 2 blocks/)
})

test('verify names damaged blocks as ranges, and changes nothing', async (t) => {
  const { dir } = await stored(t, blocks(10))
  damage(dir, 'data', 7, 4 * 7, 5 * 7, 6 * 7)
  const before = contents(dir)
  failed(t, await run(t, ['verify', dir]), 'FEED_DAMAGED', /Damaged blocks: 1, 4-6\n/)
  t.deepEqual(contents(dir), before)
})

test('verify reports a damaged tree, and the blocks that it leaves unprovable', async (t) => {
  const { dir } = await stored(t, blocks(8), (feed) => feed.clear(0, 2))
  damage(dir, 'tree', 1 * 40 + 20)
  failed(t, await run(t, ['verify', dir]), 'FEED_DAMAGED', /Unprovable blocks: .*tree nodes/)
})

test('verify reports roots that the signature does not cover', async (t) => {
  const { dir } = await stored(t, blocks(8))
  damage(dir, 'tree', 7 * 40 + 20)
  failed(t, await run(t, ['verify', dir]), 'OPLOG_CORRUPT', /roots/)
})

for (const command of [['cat'], ['info'], ['verify'], ['serve', '--port', 0]]) {
  test(`${command[0]} never creates a feed`, async (t) => {
    const dir = place(t)
    failed(t, await run(t, [...command, dir]), 'STORAGE_EMPTY')
    t.false(existsSync(dir))
  })
}
