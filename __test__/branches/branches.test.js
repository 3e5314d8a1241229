import test from 'ava'
import fc from 'fast-check'
import { once } from 'node:events'
import Hypercore, { Feed, MemoryStorage } from 'ferrocore'
import {
  blocks,
  collect,
  connect,
  create,
  createStock,
  folder,
  open,
  Stock10,
  Stock11
} from '../support/feeds.js'

const TEXT = { valueEncoding: 'utf-8' }

async function branchOf(t, feed, options) {
  const branch = feed.session({ name: 'draft', ...TEXT, ...options })
  t.teardown(() => branch.close())
  await branch.ready()
  return branch
}

const all = (handle) => collect(handle.createReadStream())

test('a branch and its feed show what stock shows, after any history of both', async (t) => {
  const some = fc.array(fc.string({ minLength: 1 }), { minLength: 1, maxLength: 6 })
  const step = fc.tuple(
    fc.constantFrom('append', 'append', 'truncate', 'commit', 'commit', 'catchup'),
    some,
    fc.nat()
  )
  const keyPair = (await create(t)).keyPair
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 16 }), async (steps) => {
      const histories = [Hypercore, Stock11].map(async (Class) => {
        const feed = await open(t, Class, folder(t), { keyPair })
        const [branch, seen] = [await branchOf(t, feed), []]
        for (const [action, values, number] of steps) {
          const length = Math.max(branch.length - (number % 5), 0)
          if (action === 'append') seen.push(await branch.append(values))
          if (action === 'truncate') await branch.truncate(length, feed.fork)
          if (action === 'catchup') await branch.state.catchup(feed.length)
          // Stock signs a commit with the branch's fork id, which only a truncation resets.
          if (action === 'commit' && branch.fork === feed.fork)
            seen.push(await feed.commit(branch, { length }))
          for (const handle of [branch, feed])
            seen.push([
              handle.length,
              handle.byteLength,
              await handle.treeHash(),
              await all(handle)
            ])
        }
        seen.push(feed.state.signature ?? null)
        await Promise.all([branch.close(), feed.close()])
        return seen
      })
      t.deepEqual(...(await Promise.all(histories)))
    }),
    { seed: 8, numRuns: 12 }
  )
})

test('a branch survives a reopen with its values, and its folder opens in stock 10 meanwhile', async (t) => {
  const path = folder(t)
  const feed = await open(t, Feed, path)
  await feed.append('signed')
  const branch = await branchOf(t, feed, { userData: { whose: 'branch' } })
  await branch.append(['a', 'b'])
  await Promise.all([branch.close(), feed.close()])

  const stock = await open(t, Stock10, path)
  await stock.append('by stock')
  await stock.close()

  const again = await open(t, Feed, path)
  const resumed = await branchOf(t, again)
  t.deepEqual(
    [await again.branches(), await all(resumed), resumed.signedLength],
    [['draft'], ['signed', 'a', 'b'], 1]
  )
  t.deepEqual(
    [await resumed.getUserData('whose'), await again.getUserData('whose')],
    [Buffer.from('branch'), null]
  )
  t.is(await again.commit(resumed), null)

  t.deepEqual(await all(await branchOf(t, again, { overwrite: true })), ['signed', 'by stock'])
  await again.deleteBranch('draft')
  t.deepEqual(await again.branches(), [])
  await t.throwsAsync(resumed.append('lost'), { message: /has been deleted/ })
})

test('a branch whose blocks stock 10 has replaced is reported, and can be started anew', async (t) => {
  const path = folder(t)
  const feed = await open(t, Feed, path)
  await feed.append(['a', 'b'])
  const first = await branchOf(t, feed)
  await Promise.all([first.close(), feed.close()])
  const stock = await open(t, Stock10, path)
  await stock.truncate(1)
  await stock.append('other')
  await stock.close()

  const again = await open(t, Feed, path)
  await t.throwsAsync(branchOf(t, again), {
    code: 'INVALID_OPERATION',
    message: /Overwrite or delete/
  })
  t.deepEqual(await all(await branchOf(t, again, { overwrite: true })), ['a', 'other'])
})

test('committed blocks reach a stock peer, and those of the branch do not', async (t) => {
  const feed = await create(t)
  const branch = await branchOf(t, feed)
  await branch.append(blocks(40))
  t.deepEqual(await feed.commit(branch, { length: 33 }), {
    length: 33,
    byteLength: feed.byteLength
  })
  const peer = await createStock(t, Stock11, feed.key)
  connect(t, feed, peer)
  await peer.download({ start: 0, end: 33 }).done()
  t.deepEqual([await all(peer), branch.signedLength], [blocks(33), 33])
})

test("a branch of a replica fetches the feed's blocks, and waits for its own", async (t) => {
  const writer = await create(t)
  await writer.append(['a', 'b'])
  const replica = await create(t, writer.key)
  connect(t, writer, replica)
  await replica.update({ wait: true })
  const branch = await branchOf(t, replica)
  t.deepEqual(
    [await branch.has(1), await branch.get(1), await branch.get(2, { wait: false })],
    [false, 'b', null]
  )
  const waiting = Promise.all([branch.get(2), branch.seek(4)])
  await branch.append('own')
  t.deepEqual(await waiting, ['own', [2, 2]])
  await t.throwsAsync(replica.commit(branch), { code: 'INVALID_SIGNATURE' })
  await t.throwsAsync(branch.get(9, { timeout: 1 }), { code: 'REQUEST_TIMEOUT' })
})

test('a branch and its snapshot keep what a truncation of the feed cuts off', async (t) => {
  const storage = new MemoryStorage()
  const feed = await open(t, Feed, storage)
  await feed.append(['a', 'b', 'c'])
  const branch = await branchOf(t, feed)
  await branch.append('d')
  const snapshot = branch.snapshot(TEXT)
  await feed.truncate(1)
  await feed.append('x')
  await branch.truncate(2)
  t.deepEqual([await all(snapshot), await all(branch)], [[...'abcd'], [...'ab']])
  await Promise.all([snapshot.close(), branch.close(), feed.close()])

  const again = await open(t, Feed, storage)
  const resumed = await branchOf(t, again)
  t.deepEqual(await all(resumed), [...'ab'])
  await again.truncate(1)
  await t.throwsAsync(again.commit(resumed), { message: /truncated under/ })
})

test('the handles on a branch hear of its changes, and not of those of the feed', async (t) => {
  const feed = await create(t)
  const [first, second, heard] = [await branchOf(t, feed), await branchOf(t, feed), []]
  for (const [who, handle] of Object.entries({ feed, second }))
    for (const event of ['append', 'truncate'])
      handle.on(event, (...args) => heard.push([who, event, ...args].join(' ')))
  await first.append(['a', 'b'])
  await first.truncate(1)
  await feed.commit(first)
  t.deepEqual(heard, ['second append', 'second truncate 1 1', 'feed append'])
})

test('handles move to a feed whose prologue is their old one, with the reads that they wait for', async (t) => {
  const old = await create(t)
  const branch = await branchOf(t, old, { userData: { note: 'kept' } })
  await branch.append(['a', 'b', 'c'])
  const { keyPair } = await create(t)
  const manifest = { signers: [keyPair], prologue: { length: 3, hash: await branch.treeHash() } }
  const next = await create(t, { manifest, keyPair })
  await next.core.copyPrologue(branch.state)
  const [waiting, moved] = [branch.get(3), once(branch, 'migrate')]
  await branch.state.moveTo(next, 3)
  await old.close()
  await branch.append('d')
  await next.commit(branch)
  t.deepEqual([await moved, branch.key, await waiting], [[next.key], next.key, 'd'])
  t.is(String(await next.getUserData('note')), 'kept')

  const peer = await createStock(t, Stock11, next.key, TEXT)
  connect(t, next, peer)
  t.deepEqual(await Promise.all([3, 0].map((index) => peer.get(index))), ['d', 'a'])
})

test('what makes no sense for a branch is refused by name', async (t) => {
  const [feed, other, sleep] = [
    await create(t),
    await create(t),
    await create(t, { format: 'sleep' })
  ]
  const branch = await branchOf(t, feed)
  await branch.append('a')
  t.throws(() => feed.session({ checkout: 0 }), { code: 'ERR_ASSERTION' })
  await t.throwsAsync(branchOf(t, feed, { checkout: 2 }), { message: /Invalid checkout 2/ })
  await t.throwsAsync(branchOf(t, feed, { name: 7 }), { code: 'BAD_ARGUMENT' })
  await t.throwsAsync(branchOf(t, sleep), { message: /SLEEP/ })
  await t.throwsAsync(other.commit(branch), { message: /across cores/ })
  await t.throwsAsync(feed.commit(branch, { length: 2 }), { code: 'BAD_ARGUMENT' })
  await t.throwsAsync(feed.commit(branch, { signature: Buffer.alloc(64) }), {
    code: 'INVALID_SIGNATURE'
  })
  await t.throwsAsync(feed.setUserData('ferrocore/annex.v1', 'x'), { code: 'BAD_ARGUMENT' })
  t.deepEqual([feed.length, await all(branch)], [0, ['a']])
})

test('a truncation that is refused leaves a branch ready to commit', async (t) => {
  const feed = await create(t, TEXT)
  await feed.append([...'ab'])
  const branch = await branchOf(t, feed)
  await branch.append('c')
  await t.throwsAsync(feed.truncate(1, { signature: Buffer.alloc(64) }), {
    code: 'INVALID_SIGNATURE'
  })
  t.is(branch.signedLength, 2)
  await feed.commit(branch)
  t.deepEqual(await all(feed), [...'abc'])
})

test("a read that outlives its snapshot does not give the feed's block", async (t) => {
  const feed = await create(t, TEXT)
  const branch = await branchOf(t, feed)
  await Promise.all([branch.append('ours'), feed.append('theirs')])
  const snapshot = branch.snapshot(TEXT)
  await snapshot.ready()
  const [read] = await Promise.allSettled([snapshot.get(0), snapshot.close()])
  t.true(read.value === 'ours' || read.reason?.code === 'SESSION_CLOSED', read.value)
})

test('a read that waits for peers gets the block that its branch puts there', async (t) => {
  const feed = await create(t, TEXT)
  await feed.append([...'ab'])
  const branch = await branchOf(t, feed)
  await feed.clear(1)
  let reading
  await new Promise((onwait) => (reading = branch.get(1, { onwait })))
  await branch.truncate(1)
  await branch.append('x')
  t.is(await reading, 'x')
})

test('a deleted branch can be read until its last handle closes', async (t) => {
  const feed = await create(t, TEXT)
  const branch = await branchOf(t, feed)
  await branch.append('a')
  const snapshot = branch.snapshot(TEXT)
  await feed.deleteBranch('draft')
  t.deepEqual(await all(branch), ['a'])
  await branch.close()
  t.deepEqual(await all(snapshot), ['a'])
  await t.throwsAsync(snapshot.session({ snapshot: false }).ready(), { code: 'SESSION_CLOSED' })
  await snapshot.close()
})

test("a branch's name must be well-formed text", async (t) => {
  const feed = await create(t)
  await t.throwsAsync(feed.session({ name: '\ud800' }).ready(), { code: 'BAD_ARGUMENT' })
  await branchOf(t, feed, { name: '🌱' })
  t.deepEqual(await feed.branches(), ['🌱'])
})

test('an audit reports branches that cannot be read', async (t) => {
  const path = folder(t)
  await (await open(t, Feed, path)).close()
  const stock = await open(t, Stock10, path)
  await stock.setUserData('ferrocore/annex.v1', Buffer.from('garbage'))
  await stock.close()
  const { faults } = await (await open(t, Feed, path)).audit()
  t.deepEqual(faults, ['The branches and local keys cannot be read'])
})
