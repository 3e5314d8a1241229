// One peer floods a feed while another downloads it. Run in a process of its own, so that its memory
// can be capped and measured: `floods.js WIRE NAME`. It prints what became of the flooder, as JSON.
import { setImmediate as nextTurn } from 'node:timers/promises'
import c from 'compact-encoding'
import Hypercore, { MemoryStorage } from 'ferrocore'
import { varint } from '../../dist/replication/dat/frames.js'
import { emptyRequest } from '../../dist/replication/messages.js'
import { data } from '../../dist/replication/proof.js'
import { batch, datFrame, dial, join, message, opening, uints } from '../support/wires.js'

const MIB = 1 << 20
const LENGTH = 1 << 15
/** The flooder's last word is that it has this block. */
const LAST_WORD = 2 ** 35 + 7
/** The one large block. The block before it is cleared, so that a want is answered with a bitfield. */
const LARGE = 1
const never = () => new Promise(() => {})
const count = (length, make) => Array.from({ length }, (_, index) => make(index))
const repeat = (times, bytes) => Buffer.alloc(times * bytes.length, bytes)
const request = (id, fields) => message('request', { ...emptyRequest(id, 0), ...fields })
const large = { block: { index: LARGE, nodes: 0 } }
const stripes = (bytes) => ({ start: 0, bitfield: new Uint32Array(bytes / 4).fill(0x55555555) })
const datStripes = Buffer.concat([Buffer.from(varint(MIB / 2)), Buffer.alloc(MIB / 4, 0x55)])
const opens = (length, first = 2) =>
  count(length, (index) => opening(first + index, Buffer.alloc(32)))

/** Each gives the frames to send. The flooder reads nothing, unless it says otherwise. */
const FLOODS = {
  hypercore: {
    requests: () =>
      count(20, (n) =>
        batch(
          1,
          count(1000, (id) => request(1000 * n + id, large))
        )
      ),
    'requests that wait for a sync': async ({ feed }) => {
      await feed.append('unsynced')
      feed.core.log.sync = never
      const upgrade = { start: 0, length: LENGTH }
      return [
        batch(
          1,
          count(2000, (id) => request(id, { ...large, upgrade }))
        )
      ]
    },
    'invalid requests': () => [
      batch(
        1,
        count(64, (id) => request(id, { upgrade: { start: 5, length: 2 ** 50 } }))
      )
    ],
    'wants for bitfields': () =>
      Array(10).fill(batch(1, [message('want', { start: 0, length: LENGTH })], 10_000)),
    'wants for ranges': () =>
      Array(40).fill(batch(1, [message('want', { start: 0, length: 0 })], 10_000)),
    ranges: () => [
      batch(
        1,
        count(50_000, (n) => message('range', { start: 2 * n, length: 1 }))
      )
    ],
    'one bitfield': () => [batch(1, [message('bitfield', stripes(15 * MIB))])],
    'extension messages': () => {
      const body = { name: 'noise', message: Buffer.alloc(1000) }
      return Array(400).fill(batch(1, [message('extension', body)], 1000))
    },
    'signed trees': async ({ feed }) => {
      const proof = await feed.proof({ upgrade: { start: 0, length: LENGTH } })
      return Array(10).fill(
        batch(1, [message('data', c.encode(data, { ...proof, request: 0 }))], 20_000)
      )
    },
    'pushes at a stalled disk': async ({ feed }) => {
      const proof = await feed.proof(large)
      feed.replicator.allowPush = true
      feed.core.log.receive = never
      return Array(400).fill(batch(1, [message('data', c.encode(data, { ...proof, request: 0 }))]))
    },
    'opens, unread': () => Array(400).fill(batch(0, opens(1000))),
    'opens in one frame': () => [batch(0, opens(1), 2 ** 17 + 1)],
    'opens that wait for a store': ({ stream, socket }) => {
      Hypercore.createProtocolStream(stream, { ondiscoverykey: never })
      socket.isDeaf = false
      return count(33, (n) => batch(0, opens(4096, 2 + 4096 * n)))
    },
    'a channel number': () => [batch(0, opens(1, 2 ** 20 + 1))],
    'messages in one frame': () => [batch(1, [message('cancel', { request: 1 })], 4 * MIB)],
    'batches in batches': () => {
      let inner = Buffer.alloc(0)
      for (let depth = 0; depth < 10_000; depth++)
        inner = Buffer.concat([uints(0, 0, inner.length), inner])
      return [Buffer.concat([uints(0), inner])]
    }
  },
  sleep: {
    requests: () =>
      count(20, () => repeat(1000, datFrame('request', { index: LARGE, bytes: 100 }))),
    wants: () => Array(20).fill(repeat(10_000, datFrame('want', { start: 0, length: 0 }))),
    haves: () =>
      count(20, (n) => datFrame('have', { start: n * 2 ** 21, length: 0, bitfield: datStripes })),
    'one bitfield': () => {
      const bitfield = Buffer.concat([Buffer.from(varint(16 * MIB)), Buffer.alloc(8 * MIB, 0x55)])
      return [datFrame('have', { start: 0, length: 0, bitfield })]
    },
    'extension messages': () => [
      datFrame('options', { extensions: ['noise'], ack: false }),
      ...Array(400).fill(repeat(100, datFrame('extension', Buffer.alloc(10_000))))
    ],
    'changes of mind, unread': ({ feed }) => {
      feed.download({ start: LENGTH })
      feed.peers[0].setDownloading(true)
      const [off, on] = [false, true].map((uploading) =>
        datFrame('status', { uploading, downloading: true })
      )
      const claim = datFrame('have', { start: 2 ** 35, length: 1, bitfield: null })
      return [claim, ...Array(1000).fill(Buffer.concat([off, on]))]
    },
    opens: () =>
      count(40, (n) =>
        Buffer.concat(
          count(1000, (index) => {
            const discoveryKey = Buffer.alloc(32, `${n} ${index}.`)
            return datFrame('open', { discoveryKey, capability: null }, 2 + 1000 * n + index)
          })
        )
      )
  }
}

const [format, name] = process.argv.slice(2)
const feed = new Hypercore(process.cwd(), { format, durability: 'grouped' })
await feed.append(count(LENGTH, (index) => Buffer.alloc(index === LARGE ? MIB : 1, index)))
if (name !== 'wants for ranges') await feed.clear(0)
await feed.flush()
const reader = new Hypercore(new MemoryStorage(), feed.key, { format })
const honest = reader.replicate(true)
honest.pipe(feed.replicate(false)).pipe(honest)
await reader.update({ wait: true })

let outcome = 'kept'
const joined = new Promise((resolve) => feed.once('peer-add', resolve))
const stream = feed.replicate(false, { noise: false, encrypted: false, live: true })
const socket = format === 'sleep' ? stream : await dial(stream)
if (format === 'sleep') socket.write(datFrame('open', { discoveryKey: feed.discoveryKey }))
else join(socket, feed)
const flooder = await joined
socket.isDeaf = true
stream.on('error', (error) => (outcome = error.message))

const frames = await FLOODS[format][name]({ feed, stream, socket })
const before = process.memoryUsage.rss()
const reading = reader.getBatch(2, 1000)
const last = { start: LAST_WORD, length: 1, bitfield: null }
frames.push(format === 'sleep' ? datFrame('have', last) : batch(1, [message('range', last)]))
for (const frame of frames) {
  if (flooder.closed) break
  socket.write(frame)
  await nextTurn()
}
while (!flooder.closed && !flooder.remoteBitfield.get(LAST_WORD)) await nextTurn()
const served = (await reading).length + (await reader.getBatch(LENGTH - 2, LENGTH)).length
// Whatever the engine's workers still do for the flooder gets time to show in memory.
for (let round = 0; round < 20; round++) await reader.audit()
if (flooder.isDropped) outcome = 'dropped'
const grownMiB = Math.round((1024 * process.resourceUsage().maxRSS - before) / MIB)
console.log(JSON.stringify({ outcome, isServed: served === 1000, grownMiB }))
process.exit()
