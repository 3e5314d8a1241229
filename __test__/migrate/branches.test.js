import test from 'ava'
import Autobase from 'autobase'
import Hypercore, { Store } from 'ferrocore'
import { place } from '../cli/processes.js'
import { blocks, collect, connect, open, until } from '../support/feeds.js'
import handlers from './autobase.cjs'
import { application, ended, migrate, migrated, named, stockStore, tamper } from './folders.js'

async function branchOf(feed, options, values = []) {
  const branch = feed.session(options)
  await branch.ready()
  if (values.length > 0) await branch.append(values)
  return branch
}

async function note(session, text) {
  await session.setUserData('note', Buffer.from(text))
  await tamper(session, (batch) => batch.putLocal(Buffer.from([0, 255]), Buffer.from(text)))
}

async function describeBranches(feed, names) {
  const sessions = [feed, ...(await Promise.all(names.map((name) => branchOf(feed, { name }))))]
  const described = sessions.map(async (session) => ({
    hash: await session.treeHash(),
    signedLength: session.signedLength,
    blocks: await collect(session.createReadStream({ wait: false })),
    note: await session.getUserData('note'),
    locals: await collect(session.state.storage.createLocalStream())
  }))
  return Promise.all(described)
}

test('branches keep their blocks, user data and local keys', async (t) => {
  const names = ['empty', 'behind', 'ahead', 'parted', 'committed']
  const { dir, key, expected } = await stockStore(t, async (store) => {
    const feed = store.get({ name: 'log' })
    await branchOf(feed, { name: 'empty' })
    await feed.append(blocks(5))
    await branchOf(feed, { name: 'behind' })
    await feed.commit(await branchOf(feed, { name: 'committed' }, blocks(6, 'c')), { length: 9 })
    await note(await branchOf(feed, { name: 'ahead' }, blocks(150, 'a')), 'ahead')
    await branchOf(feed, { name: 'parted', checkout: 2 }, blocks(3, 'p'))
    await note(feed, 'main')
    return { key: feed.key, expected: await describeBranches(feed, names) }
  })
  const feed = await open(t, Hypercore, new Store(await migrated(t, dir)), key)
  t.deepEqual(await describeBranches(feed, names), expected)
})

test('a damaged branch is named, and can be cut back to what it shares', async (t) => {
  const { dir, key } = await stockStore(t, async (store) => {
    const feed = await named(store, 'log', blocks(2))
    const [holed, wrong] = [
      await branchOf(feed, { name: 'holed' }, blocks(3)),
      await branchOf(feed, { name: 'wrong' }, blocks(3))
    ]
    await tamper(holed, (batch) => batch.deleteBlock(3))
    await tamper(wrong, (batch) => batch.putBlock(3, Buffer.from('other')))
    return { key: feed.key }
  })
  const target = place(t)
  const refused = await migrate(t, [dir, target])
  t.regex(refused.stderr, /branch "holed": Block 3 is missing\n.*branch "wrong": Its blocks do not/)
  ended(t, refused, 'FEED_DAMAGED', /--skip-damaged/)
  t.is((await migrate(t, [dir, target, '--skip-damaged'])).status, 0)
  const feed = await open(t, Hypercore, new Store(target), key)
  t.is((await branchOf(feed, { name: 'wrong' })).length, 2)
})

test('an Autobase resumes where it was, with what it has yet to index', async (t) => {
  const { dir, facts } = await stockStore(t, async (store) => {
    const base = new Autobase(store, null, handlers())
    for (const value of ['a', 'b']) await base.append(value)
    // Once the second indexer has left, nothing more can enter the signed view.
    await stockStore(t, async (remote) => {
      const other = new Autobase(remote, base.key, handlers())
      await other.ready()
      await base.append({ indexer: other.local.key.toString('hex') })
      const disconnect = connect(t, base, other)
      await until(other, 'writable', () => other.writable)
      await other.append('other')
      await until(base, 'update', () => base.view.length === 3)
      await base.append(null)
      await disconnect()
      await other.close()
    })
    for (const value of ['c', 'd']) await base.append(value)
    const { length, signedLength } = base.view
    const key = base.key.toString('hex')
    await base.close()
    return { facts: { key, length, signedLength } }
  })
  t.true(facts.signedLength < facts.length)
  t.deepEqual(await application(t, 'autobase', await migrated(t, dir)), {
    ...facts,
    applied: ['e'],
    view: ['a', 'b', 'other', 'c', 'd', 'e']
  })
})
