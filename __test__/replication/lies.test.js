// A peer that lies, beside one that does not, on each wire.
import test from 'ava'
import { mock } from 'node:test'
import { once } from 'node:events'
import c from 'compact-encoding'
import crypto from 'hypercore-crypto'
import { decodeData, encodeData } from '../../dist/log/dat-codec.js'
import { FeedPeer } from '../../dist/replication/peer.js'
import { data, nodes } from '../../dist/replication/proof.js'
import { event } from '../support/dat-channels.js'
import { blocks, connect, create, until } from '../support/feeds.js'
import { tamper, writerOf } from '../support/peers.js'
import { uints } from '../support/wires.js'

const COUNT = 100
const HUGE = 2 ** 50
const flip = (bytes) => bytes && (bytes[0] ^= 1)

/** Two holders of one feed, and a reader that has met neither. */
async function swarm(t, format, options) {
  const keyPair = crypto.keyPair()
  const [liar, honest] = await Promise.all(
    [1, 2].map(() => writerOf(t, COUNT, { keyPair, format, durability: 'none' }))
  )
  const reader = await create(t, honest.key, { format, ...options })
  reader.on('conflict', () => t.fail('the feed never forked'))
  return { liar, honest, reader }
}

async function assertHeals(t, { honest, reader }) {
  connect(t, honest, reader)
  t.deepEqual(await reader.getBatch(0, COUNT), blocks(COUNT))
  t.like(reader, { length: COUNT, byteLength: honest.byteLength, fork: 0 })
  t.false((await reader.audit()).corrupt)
}

/** A span's parts, under the names that a block's proof has. It takes the width from its node. */
const span = {
  decode(bytes) {
    const state = c.state(0, bytes.length, bytes)
    const [request, fork, index] = [1, 2, 3].map(() => c.uint.decode(state))
    const sizes = bytes.subarray(state.start, (state.start += 4 * ((index + 1) & ~index)))
    let size = 0
    for (let at = 0; at < sizes.length; at += 4) size += sizes.readUInt32LE(at)
    const value = bytes.subarray(state.start, (state.start += size))
    return { request, fork, block: { index, sizes, value, nodes: nodes.decode(state) } }
  },
  encode: ({ request, fork, block }) =>
    Buffer.concat([
      uints(request, fork, block.index),
      block.sizes,
      block.value,
      c.encode(nodes, block.nodes)
    ])
}
const plain = { decode: (bytes) => c.decode(data, bytes), encode: (m) => c.encode(data, m) }
const dat = { decode: decodeData, encode: encodeData }

const BLOCK_LIES = {
  'a wrong block': (block) => flip(block.value),
  'a longer block': (block) => (block.value &&= Buffer.concat([block.value, Buffer.of(0)])),
  'a wrong node': (block) => block.nodes.forEach(({ hash }) => flip(hash)),
  'a wrong size': (block) => block.nodes.forEach((node) => node.size++),
  'a size of 2^50': (block) => block.nodes.forEach((node) => (node.size = HUGE))
}
const ofBlocks = (lies) =>
  Object.entries(lies).map(([name, lie]) => [name, (m) => m.block && lie(m.block)])
const hugeRoot = () => ({ index: HUGE - 1, size: HUGE, hash: Buffer.alloc(32, 1) })

const WIRES = {
  Hypercore: [
    ...ofBlocks(BLOCK_LIES),
    ['a wrong signature', (m) => m.upgrade?.signature.fill(1, 8, 16)],
    ['no signature', (m) => m.upgrade && (m.upgrade.signature = null)],
    ['a wrong root', (m) => m.upgrade?.nodes.forEach(({ hash }) => flip(hash))],
    ['a wrong manifest', (m) => flip(m.manifest?.signers[0].publicKey)],
    ['no manifest', (m) => (m.manifest = null)],
    [
      'a tree of 2^50 blocks',
      (m) => m.upgrade && Object.assign(m.upgrade, { length: HUGE, nodes: [hugeRoot()] })
    ]
  ],
  spans: ofBlocks({
    ...BLOCK_LIES,
    'a longer block': (block) => block.sizes[0]++ && BLOCK_LIES['a longer block'](block),
    'a byte moved between blocks': ({ sizes }) => [sizes[0]++, sizes[4]--],
    'sizes beyond the message': ({ sizes }) => sizes.fill(255)
  }),
  Dat: [
    ...Object.entries(BLOCK_LIES),
    ['a wrong signature', (m) => flip(m.signature)],
    ['no signature', (m) => (m.signature = null)],
    ['a tree of 2^50 blocks', (m) => m.nodes.push(hugeRoot())]
  ]
}

for (const [wire, lies] of Object.entries(WIRES)) {
  for (const [name, lie] of lies) {
    test(`${wire}: a peer that sends ${name} is dropped, and another completes the download`, async (t) => {
      const peers = await swarm(t, wire === 'Dat' ? 'sleep' : 'hypercore')
      const { liar, reader } = peers
      const [type, codec] =
        wire === 'spans' ? ['span', span] : ['data', wire === 'Dat' ? dat : plain]
      const stored = []
      reader.on('download', (index) => stored.push(index))
      reader.once('peer-add', (peer) => (peer.remoteSupportsSpans = wire === 'spans'))
      const dropped = once(reader, 'peer-remove')
      connect(t, liar, reader)
      await tamper(liar, (sent, message) => {
        if (sent !== type) return message
        const proof = codec.decode(Buffer.from(message))
        lie(proof)
        return codec.encode(proof)
      })
      reader.download({ end: COUNT })
      await dropped
      t.true(reader.replicator.stats.invalidData > 0)
      t.true(stored.length < COUNT)
      for (const index of stored) t.deepEqual(await reader.get(index), blocks(COUNT)[index])
      await assertHeals(t, peers)
    })
  }
}

for (const [wire, format] of [
  ['Hypercore', 'hypercore'],
  ['Dat', 'sleep']
]) {
  const isDat = format === 'sleep'

  test(`${wire}: answers that nobody asked for are not stored, true or false`, async (t) => {
    const peers = await swarm(t, format)
    const { liar, reader } = peers
    connect(t, liar, reader)
    const [sent, codec] = [[], isDat ? dat : plain]
    await tamper(liar, (name, message, send) => {
      if (name !== 'data' || !message.includes('block')) return message
      for (const earlier of sent) {
        const forged = Buffer.from(earlier)
        forged.write('BLOCK', forged.indexOf('block'))
        for (const each of [earlier, forged]) {
          for (const request of [0, 1, 999])
            send(name, codec.encode({ ...codec.decode(each), request }))
        }
      }
      sent.push(message)
      return message
    })
    await reader.update({ wait: true })
    await reader.get(7)
    await reader.clear(7)
    await reader.get(60)
    t.deepEqual([sent.length, await reader.count(0, COUNT)], [2, 1])
    await assertHeals(t, peers)
  })

  test(`${wire}: a claim of 2^50 blocks is not believed, and holds up no other peer`, async (t) => {
    const peers = await swarm(t, format)
    const { liar, reader } = peers
    reader.download()
    connect(t, liar, reader)
    await tamper(liar, (name, message) => (name === 'data' || message.bitfield ? null : message))
    const [{ wire: channel = liar.peers[0].channel }] = liar.peers
    if (isDat) channel.send('have', { start: 0, length: HUGE, bitfield: null, ack: false })
    else {
      const state = { fork: 0, length: HUGE, remoteLength: 0, canUpgrade: true, uploading: true }
      channel.send('sync', { ...state, downloading: true })
      channel.send('range', { drop: false, start: 0, length: HUGE })
    }
    while (reader.peers[0]?.remoteContiguousLength !== HUGE) await new Promise(setImmediate)
    t.deepEqual([reader.length, reader.remoteContiguousLength], [0, 0])
    await assertHeals(t, peers)
    t.is(reader.remoteContiguousLength, COUNT)
  })

  /** Has `liar` refuse every block, and offer it again in the same breath. */
  const tease = (liar) =>
    tamper(liar, (name, message, send) => {
      if (name !== 'data' || !message.includes('block')) return message
      const all = { start: 0, length: COUNT }
      liar.peers[0].protomux?.cork()
      if (isDat) send('unhave', all)
      else send('noData', { request: plain.decode(message).request, reason: 1 })
      send(isDat ? 'have' : 'range', { ...all, drop: false, bitfield: null, ack: false })
      liar.peers[0].protomux?.uncork()
    })

  test(`${wire}: a peer that keeps offering what it refuses is passed over`, async (t) => {
    const { liar, honest, reader } = await swarm(t, format)
    connect(t, liar, reader)
    await reader.update({ wait: true })
    connect(t, honest, reader)
    while (reader.peers[1]?.remoteContiguousLength !== COUNT) await new Promise(setImmediate)
    await tease(liar)
    t.deepEqual(await reader.get(4), blocks(5)[4])
    t.is(reader.peers[0].misses, 1)
  })

  test(`${wire}: a peer that keeps offering what it refuses is dropped in the end`, async (t) => {
    const peers = await swarm(t, format, { inflightRange: [4, 4] })
    connect(t, peers.liar, peers.reader)
    await peers.reader.update({ wait: true })
    await tease(peers.liar)
    peers.reader.download({ blocks: [4] })
    const [peer] = await once(peers.reader, 'peer-remove')
    t.is(peer.misses, 33)
    await assertHeals(t, peers)
  })
}

test.serial('a liar that will not show its signed tree is dropped after a while', async (t) => {
  const { liar, reader } = await swarm(t, 'hypercore')
  connect(t, liar, reader)
  await reader.update({ wait: true })
  reader.peers[0].remoteSupportsSpans = false
  await tamper(liar, (sent, message) => {
    if (sent !== 'data') return message
    const proof = plain.decode(Buffer.from(message))
    flip(proof.block?.value)
    return proof.block ? plain.encode(proof) : null
  })
  mock.timers.enable({ apis: ['setTimeout'] })
  t.teardown(() => mock.timers.reset())
  reader.download({ blocks: [3] })
  await once(reader, 'verification-error')
  t.is(reader.peers.length, 1)
  mock.timers.tick(30_000)
  t.is(reader.peers.length, 0)
})

test('a peer that was dropped cannot open the channel again', async (t) => {
  const { liar, reader } = await swarm(t)
  const gone = [liar, reader].map((feed) => once(feed, 'peer-remove'))
  connect(t, liar, reader)
  await tamper(liar, (name, message) => (name === 'data' ? message.subarray(0, 9) : message))
  await Promise.all(gone)
  reader.on('peer-add', () => t.fail('it was let in again'))
  const again = new FeedPeer(liar.replicator, (await gone[0])[0].protomux)
  again.open()
  t.false(await again.channel.fullyOpened())
})

test('a peer that answers a seek with nothing cannot keep it from the others', async (t) => {
  const { liar, honest, reader } = await swarm(t)
  connect(t, liar, reader)
  await reader.update({ wait: true })
  connect(t, honest, reader)
  while (reader.peers[1]?.remoteContiguousLength !== COUNT) await new Promise(setImmediate)
  await tamper(liar, (name, message) =>
    name === 'data' ? plain.encode({ request: plain.decode(message).request, fork: 0 }) : message
  )
  t.deepEqual(await reader.seek(333), await honest.seek(333))
})

test('a peer that restarts the search for a fork cannot keep it from ending', async (t) => {
  const { liar, honest, reader } = await swarm(t)
  connect(t, liar, reader)
  await reader.getBatch(0, COUNT)
  let signed
  await tamper(liar, (name, message) => {
    if (name !== 'data') return message
    const proof = plain.decode(message)
    return plain.encode({ ...(signed ??= proof), request: proof.request })
  })
  for (const feed of [liar, honest]) {
    await feed.truncate(21)
    await feed.append(blocks(43, 'new'))
  }
  connect(t, honest, reader)
  await until(reader, 'truncate', () => reader.fork === 1)
  t.is(await reader.count(0, COUNT), 21)
})

test('a frame that does not decode ends its connection alone', async (t) => {
  const peers = await swarm(t)
  const { streams } = connect(t, peers.liar, peers.reader)
  await tamper(peers.liar, (name, message) => (name === 'data' ? Buffer.of(0xff) : message))
  await event(streams[1], 'close')
  await assertHeals(t, peers)
})
