import test from 'ava'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { collect, connect, folder } from '../support/feeds.js'
import { loadOn } from '../support/override.js'

const [ours, stock] = ['ferrocore', 'hypercore-11'].map((hypercore) => ({
  Autobase: loadOn(hypercore, 'autobase'),
  Corestore: loadOn(hypercore, 'corestore')
}))

async function apply(nodes, view, host) {
  for (const { value } of nodes) {
    if (value.add) await host.addWriter(Buffer.from(value.add, 'hex'), { indexer: true })
    else if (value.remove) await host.removeWriter(Buffer.from(value.remove, 'hex'))
    else await view.append(value)
  }
}

async function start(t, { Autobase, Corestore }, path, key, options) {
  const open = (store) => store.get('view', { valueEncoding: 'json' })
  const base = new Autobase(new Corestore(path), key, {
    open,
    apply,
    valueEncoding: 'json',
    ackInterval: 0,
    ...options
  })
  t.teardown(() => base.close())
  await base.ready()
  return base
}

const idOf = (base) => base.local.key.toString('hex')
const headsOf = (base) =>
  base
    .heads()
    .map(({ key, length }) => `${key.toString('hex')} ${length}`)
    .join()

/** Connects `bases` until each has applied all that any has, and then runs `meanwhile`. */
async function meet(t, bases, meanwhile = () => {}) {
  const links = bases.flatMap((base, i) =>
    bases.slice(0, i).map((other) => connect(t, base, other))
  )
  const settle = async () => {
    do await Promise.all([nextTurn(), ...bases.map((base) => base.update())])
    while (bases.some((base) => base.updating || headsOf(base) !== headsOf(bases[0])))
  }
  await settle()
  await meanwhile(settle)
  await Promise.all(links.map((disconnect) => disconnect()))
}

/** Lets the indexers acknowledge each other, until the whole view is signed everywhere. */
function confirm(t, bases) {
  const isSigned = ({ view }) =>
    view.signedLength === view.length && view.key.equals(bases[0].view.key)
  return meet(t, bases, async (settle) => {
    for (let round = 0; round < 4 || !bases.every(isSigned); round++) {
      for (const base of bases.filter(({ writable }) => writable)) {
        await base.append(null)
        await settle()
      }
    }
  })
}

for (const [title, stacks, options] of [
  ['two writers on Ferrocore and one on stock', [ours, stock, ours], {}],
  [
    'encrypted, one writer on Ferrocore and two on stock',
    [stock, ours, stock],
    { encryptionKey: Buffer.alloc(32, 1) }
  ]
]) {
  test(`Autobase converges through a change of indexers, a partition and a restart: ${title}`, async (t) => {
    t.timeout(120_000)
    const paths = stacks.map(() => folder(t))
    const bases = [await start(t, stacks[0], paths[0], null, options)]
    for (const i of [1, 2]) bases[i] = await start(t, stacks[i], paths[i], bases[0].key, options)
    const viewKeys = new Set()
    const confirmAll = async () => {
      await confirm(t, bases)
      viewKeys.add(bases[0].view.id)
    }
    await bases[0].append('first')
    await confirmAll()
    for (const joiner of bases.slice(1)) {
      await bases[0].append({ add: idOf(joiner) })
      await confirmAll()
    }

    // Two of the three are a quorum, and sign without the third.
    for (const [i, base] of bases.entries()) await base.append([`${i} apart`, `${i} still apart`])
    await confirm(t, bases.slice(0, 2))
    t.deepEqual(
      bases.map(({ view }) => [view.length, view.signedLength]),
      [
        [5, 5],
        [5, 5],
        [3, 1]
      ]
    )

    await bases[1].append('unsigned')
    for (const i of [1, 2]) {
      const before = await collect(bases[i].view.createReadStream())
      await bases[i].close()
      bases[i] = await start(t, stacks[i], paths[i], bases[0].key, options)
      t.deepEqual(await collect(bases[i].view.createReadStream()), before)
    }
    await confirmAll()
    await bases[2].append([{ remove: idOf(bases[0]) }, 'last'])
    await confirmAll()

    const views = await Promise.all(
      bases.map(async ({ view }) => ({
        id: view.id,
        signers: view.manifest.signers.length,
        signedLength: view.signedLength,
        hash: await view.treeHash(),
        values: await collect(view.createReadStream())
      }))
    )
    t.deepEqual(views.slice(1), [views[0], views[0]])
    t.like(views[0], { signers: 2, signedLength: 9 })
    t.deepEqual([new Set(views[0].values).size, viewKeys.size], [9, 4])
  })
}

test('an Autobase exports the same blocks as on stock', async (t) => {
  const [a, b] = await Promise.all(
    [ours, stock].map(async (stack) => {
      const base = await start(t, stack, folder(t), null)
      await base.append(['a', 'b'])
      await base.append(null)
      const { local, views } = await base.export()
      const { head, sessions, data } = views.find(({ name }) => name === 'view').core
      return [
        local.auth.keyPair,
        local.data[0].blocks.length,
        head.rootHash,
        sessions,
        data.length,
        data[0]
      ]
    })
  )
  t.deepEqual(a, b)
})

test("Corestore's staticify gives the key that it gives on stock, and its audit covers the copy", async (t) => {
  const [a, b] = await Promise.all(
    [ours, stock].map(async ({ Corestore }) => {
      const store = new Corestore(folder(t))
      t.teardown(() => store.close())
      const feed = store.get({ name: 'log' })
      await feed.append(['a', 'b', 'c'])
      const frozen = await store.staticify(feed)
      const audits = (await collect(store.audit())).map(({ audit }) => [
        audit.blocks,
        audit.corrupt
      ])
      return [frozen.key, frozen.writable, await collect(frozen.createReadStream()), audits]
    })
  )
  t.deepEqual(a, b)
  t.deepEqual(a[3], [
    [3, false],
    [3, false]
  ])
})
