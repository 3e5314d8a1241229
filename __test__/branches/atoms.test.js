import test from 'ava'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import Hypercore, { Feed, Store } from 'ferrocore'
import crypto from 'hypercore-crypto'
import { collect, connect, create, createStock, folder, open, Stock11 } from '../support/feeds.js'
import { startScript } from '../support/scripts.js'

const TEXT = { valueEncoding: 'utf-8' }
const all = (handle) => collect(handle.createReadStream())

async function feedsIn(t, path) {
  const store = new Store(path)
  t.teardown(() => store.close())
  const keyPairs = [1, 2].map((seed) => crypto.keyPair(Buffer.alloc(32, seed)))
  const feeds = await Promise.all(
    keyPairs.map((keyPair) => open(t, Feed, store, { keyPair, ...TEXT }))
  )
  return [...feeds, store]
}

function sessionOf(t, parent, options) {
  const session = parent.session({ ...TEXT, ...options })
  t.teardown(() => session.close())
  return session
}

test('an atom shows its writes to its own handles, and to all others at once when it is flushed', async (t) => {
  const [first, second] = await feedsIn(t, folder(t))
  const [atom, branch] = [first.createAtom(), sessionOf(t, second, { name: 'draft' })]
  const [a, b, c] = [first, second, branch].map((parent) => sessionOf(t, parent, { atom }))
  const lengths = () => [first, second, branch].map(({ length }) => length)
  for (const round of [1, 2]) {
    await Promise.all([
      a.append('a'),
      b.append('b'),
      c.append('c'),
      b.setUserData('round', `${round}`)
    ])
    t.deepEqual(
      [lengths(), a.length, `${await b.getUserData('round')}`],
      [Array(3).fill(round - 1), round, `${round}`]
    )
    const heard = []
    first.once('append', () => heard.push(first.length, second.length))
    await atom.flush()
    t.deepEqual(
      [heard, lengths(), `${await second.getUserData('round')}`],
      [[round, round], Array(3).fill(round), `${round}`]
    )
  }
  t.deepEqual(await Promise.all([first, second, branch].map(all)), [
    [...'aa'],
    [...'bb'],
    [...'cc']
  ])
})

test('an atom that replaces the end of a feed moves it to a fork that a stock peer follows', async (t) => {
  const feed = await create(t, TEXT)
  await feed.append([...'abc'])
  const peer = await createStock(t, Stock11, feed.key, TEXT)
  connect(t, feed, peer)
  await peer.get(2)
  const [atom, snapshot] = [feed.createAtom(), sessionOf(t, feed, { snapshot: true })]
  await sessionOf(t, feed, { atom, checkout: 1 }).append([...'xyz'])
  await Promise.all([atom.flush(), once(peer, 'truncate')])
  t.deepEqual(
    [feed.fork, await peer.get(3), await all(peer), await all(snapshot)],
    [1, 'z', [...'axyz'], [...'abc']]
  )
})

test('an atom stores nothing if one of its feeds or branches has been given other blocks', async (t) => {
  const [first, second] = await feedsIn(t, folder(t))
  for (const target of [second, sessionOf(t, second, { name: 'draft' })]) {
    const atom = first.createAtom()
    await Promise.all(
      [first, target].map((parent) => sessionOf(t, parent, { atom }).append('atom'))
    )
    await target.append('direct')
    await t.throwsAsync(atom.flush(), { message: /other blocks since/ })
    t.deepEqual([first.length, await target.get(target.length - 1)], [0, 'direct'])
  }
})

test('an atom stores nothing once one of its handles has closed with writes, or cannot sign', async (t) => {
  const [first, second] = await feedsIn(t, folder(t))
  const [closed, unsigned] = [first.createAtom(), first.createAtom()]
  for (const atom of [closed, unsigned]) await sessionOf(t, first, { atom }).append('a')
  const leaver = sessionOf(t, second, { atom: closed })
  await leaver.append('b')
  await leaver.close()
  await t.throwsAsync(closed.flush(), { code: 'SESSION_CLOSED' })
  await sessionOf(t, second, { atom: unsigned }).append('b', { signature: Buffer.alloc(64) })
  await t.throwsAsync(unsigned.flush(), { code: 'INVALID_SIGNATURE' })
  t.deepEqual([first.length, second.length], [0, 0])
})

test('an atom takes no feed of another store', async (t) => {
  const [[feed], other] = [await feedsIn(t, folder(t)), await create(t)]
  await t.throwsAsync(other.session({ atom: feed.createAtom() }).ready(), { message: /one store/ })
  t.throws(() => feed.session({ atom: {} }), { code: 'BAD_ARGUMENT' })
})

test('local keys read as on stock, through an atom, after its flush and after a reopen', async (t) => {
  const [ours, theirs] = await Promise.all(
    [Hypercore, Stock11].map(async (Class) => {
      const [path, seen] = [folder(t), []]
      const feed = await open(t, Class, path)
      const write = (handle, edit) => {
        const writes = handle.state.storage.write()
        edit(writes)
        return writes.flush()
      }
      const look = async (handle) =>
        seen.push(
          await collect(
            handle.state.storage.createLocalStream({ gte: Buffer.of(1), lt: Buffer.of(9) })
          )
        )
      await write(feed, (writes) =>
        [9, 0, 5, 3, 1, 7].forEach((key) => writes.putLocal(Buffer.of(key), Buffer.of(key)))
      )
      const atom = feed.state.storage.createAtom()
      const part = feed.session({ atom })
      await part.ready()
      await write(part, (writes) => {
        writes.deleteLocalRange(Buffer.of(3), Buffer.of(7))
        writes.putLocal(Buffer.of(5, 0), Buffer.from('new'))
        writes.deleteLocal(Buffer.of(1))
      })
      for (const handle of [part, feed]) await look(handle)
      await atom.flush()
      await Promise.all([part.close(), feed.close()])
      await look(await open(t, Class, path))
      return seen
    })
  )
  t.deepEqual(ours, theirs)
  t.deepEqual(
    ours.map(({ length }) => length),
    [2, 4, 2]
  )
})

test('a writer that is killed leaves every flush that resolved, and no half of one', async (t) => {
  const path = folder(t)
  const source = `
    import { Feed, Store } from 'ferrocore'
    import crypto from 'hypercore-crypto'
    const store = new Store(process.argv[1])
    const feeds = [1, 2].map((seed) => new Feed(store, { keyPair: crypto.keyPair(Buffer.alloc(32, seed)) }))
    await feeds[0].ready()
    const atom = feeds[0].createAtom()
    const parts = [...feeds, feeds[1].session({ name: 'draft' })].map((parent) => parent.session({ atom }))
    for (;;) {
      await Promise.all(parts.map((part) => part.append('x'.repeat(30000))))
      await atom.flush()
      process.stdout.write(feeds[0].length + '\\n')
    }`
  for (const delay of [0, 7, 23]) {
    const child = startScript(t, source, [path])
    let output = ''
    await once(
      child.stdout.on('data', (chunk) => (output += chunk)),
      'data'
    )
    await sleep(delay)
    child.kill('SIGKILL')
    await once(child, 'close')
    const [first, second, store] = await feedsIn(t, path)
    const branch = second.session({ name: 'draft' })
    await branch.ready()
    t.true(first.length >= Number(output.trim().split('\n').at(-1)))
    t.deepEqual([second.length, branch.length], [first.length, first.length])
    await store.close()
  }
})

test('a flush that is not awaited takes the writes before it, also to handles that are opening', async (t) => {
  const feeds = (await feedsIn(t, folder(t))).slice(0, 2)
  const atom = feeds[0].createAtom()
  const views = feeds.map((feed) => sessionOf(t, feed, { atom }))
  const flush = (value) => {
    for (const view of views) view.append(value)
    return atom.flush().then(() => feeds.map(({ length }) => length))
  }
  t.deepEqual(await flush('a'), [1, 1])
  const flushes = [flush('b'), flush('c')]
  await Promise.all(views.map((view) => view.close()))
  t.deepEqual(await Promise.all(flushes), [
    [2, 2],
    [3, 3]
  ])
})

test('a flush that truncates a feed keeps the branch that it also writes to', async (t) => {
  const path = folder(t)
  const [feed, , store] = await feedsIn(t, path)
  await feed.append([...'abc'])
  const atom = feed.createAtom()
  await sessionOf(t, feed, { atom, name: 'draft' }).append('d')
  await sessionOf(t, feed, { atom, checkout: 1 }).append('x')
  await atom.flush()
  await store.close()
  const [again] = await feedsIn(t, path)
  const draft = sessionOf(t, again, { name: 'draft' })
  t.deepEqual([await all(again), await all(draft)], [[...'ax'], [...'abcd']])
})

test('a branch that is committed through an atom is stored as sharing those blocks', async (t) => {
  for (const isStaged of [false, true]) {
    const path = folder(t)
    const [feed, , store] = await feedsIn(t, path)
    const [atom, branch] = [feed.createAtom(), sessionOf(t, feed, { name: 'draft' })]
    await branch.append([...'abc'])
    const [view, source] = [feed, branch].map((parent) => sessionOf(t, parent, { atom }))
    await view.commit(isStaged ? source : branch, { length: 2 })
    await atom.flush()
    await source.close()
    await atom.flush()
    t.is(branch.signedLength, 2)
    await store.close()
    const again = sessionOf(t, (await feedsIn(t, path))[0], { name: 'draft' })
    t.deepEqual([await all(again), again.signedLength], [[...'abc'], 2])
  }
})

test('a handle that joins an atom as its last one closes can write to it', async (t) => {
  const feed = await create(t, TEXT)
  const atom = feed.createAtom()
  const first = sessionOf(t, feed, { atom })
  await first.ready()
  const second = sessionOf(t, feed, { atom })
  await Promise.all([first.close(), second.append('a')])
  await atom.flush()
  t.deepEqual(await all(feed), ['a'])
})

test('overwriting a branch through an atom waits for the flush', async (t) => {
  const feed = await create(t, TEXT)
  await feed.append('a')
  const [atom, branch] = [feed.createAtom(), sessionOf(t, feed, { name: 'draft' })]
  await branch.append('b')
  const view = sessionOf(t, feed, { atom, name: 'draft', overwrite: true })
  await view.append('c')
  t.deepEqual(await all(branch), [...'ab'])
  await t.throwsAsync(view.session({ name: 'other' }).ready(), { code: 'INVALID_OPERATION' })
  await atom.flush()
  t.deepEqual([await all(branch), await feed.branches()], [[...'ac'], ['draft']])
})

test('an atom notices that its feed was cut and regrown under one fork id', async (t) => {
  const feed = await create(t, TEXT)
  await feed.append([...'abc'])
  const atom = feed.createAtom()
  await sessionOf(t, feed, { atom, checkout: 1 }).append('x')
  await feed.truncate(2, { fork: 0 })
  await feed.append('d')
  await t.throwsAsync(atom.flush(), { message: /other blocks since/ })
  t.deepEqual(await all(feed), [...'abd'])
})
