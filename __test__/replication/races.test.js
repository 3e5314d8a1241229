// Requests and proofs that something overtakes.
import test from 'ava'
import { EventEmitter, once } from 'node:events'
import Hypercore from 'ferrocore'
import { emptyRequest } from '../../dist/replication/messages.js'
import { blocks, connect, create, folder, open } from '../support/feeds.js'
import { tamper, writerOf } from '../support/peers.js'

test('a request that outlives its peer or its range settles', async (t) => {
  const writer = await writerOf(t, 10)
  const reader = await create(t, writer.key)
  const disconnect = connect(t, writer, reader)
  await reader.update({ wait: true })
  await tamper(writer, (name, message) => (name === 'data' || name === 'span' ? null : message))
  const [reading, range] = [reader.get(1), reader.download({ start: 4, end: 8 })]
  await once(writer, 'upload')
  range.destroy()
  t.false(await range.done())
  await writer.append('more')
  const updating = reader.update({ wait: true })
  await disconnect()
  t.false(await updating)
  connect(t, writer, reader)
  t.deepEqual(await reading, blocks(2)[1])
})

test('a request whose id is used again is replaced, and only its successor is answered', async (t) => {
  const writer = await writerOf(t, 10)
  const reader = await create(t, writer.key)
  connect(t, writer, reader)
  await reader.update({ wait: true })
  const uploads = []
  writer.on('upload', (index) => uploads.push(index))
  const [{ wire, protomux }] = reader.peers
  const ask = (index) =>
    wire.send('request', { ...emptyRequest(77, 0), block: { index, nodes: 0 } })
  protomux.cork()
  ask(1)
  wire.send('cancel', { request: 77 })
  ask(2)
  ask(3)
  protomux.uncork()
  t.deepEqual([await reader.get(9), uploads], [blocks(10)[9], [3, 9]])
})

test('a proof that races with a truncation is stored whole or not at all', async (t) => {
  const source = await writerOf(t, 8)
  const { keyPair } = source
  const proof = await source.proof({ block: { index: 6 }, upgrade: { start: 4, length: 4 } })
  for (const isFirst of [true, false]) {
    const feed = await writerOf(t, 4, { keyPair })
    const seen = []
    feed.on('append', () => seen.push([feed.length, feed.core.log.has(6)]))
    const early = isFirst ? feed.applyProof(proof) : null
    await new Promise(process.nextTick)
    const truncating = feed.truncate(3)
    await new Promise(process.nextTick)
    const isStored = await (early ?? feed.applyProof(proof))
    await truncating
    t.deepEqual([isStored, seen], isFirst ? [true, [[8, true]]] : [false, []])
    t.like(feed, { length: 3, fork: 1 })
    t.like(await feed.audit(), { corrupt: false, blocks: 3 })
  }
})

test('a feed that closes before its peer has answered leaves the connection usable', async (t) => {
  const [first, second, path] = [await create(t), await create(t), folder(t)]
  await Promise.all([first.append('one'), second.append('two')])
  const [asked, answer] = [0, 1].map(() => new EventEmitter())
  const theirs = Hypercore.createProtocolStream(false, {
    async ondiscoverykey(id) {
      if (asked.emit('open')) await once(answer, 'now')
      ;[first, second].find(({ discoveryKey }) => discoveryKey.equals(id)).replicate(theirs)
    }
  })
  const early = await open(t, Hypercore, path, first.key)
  const ours = early.replicate(true)
  t.teardown(() => ours.destroy())
  ours
    .on('error', () => {})
    .pipe(theirs.on('error', () => {}))
    .pipe(ours)
  await once(asked, 'open')
  await early.close()
  const again = await open(t, Hypercore, path, first.key)
  again.replicate(ours)
  answer.emit('now')
  t.is(String(await again.get(0)), 'one')

  const next = await create(t, second.key)
  next.replicate(ours)
  t.is(String(await next.get(0)), 'two')
})
