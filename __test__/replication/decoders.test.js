// The decoders that are written in TypeScript, on random bytes and on damaged messages.
import test from 'ava'
import c from 'compact-encoding'
import fc from 'fast-check'
import { manifestCodec, parseManifest } from '../../dist/log/manifest.js'
import { FrameReader, MAX_FRAME_BYTES, varint } from '../../dist/replication/dat/frames.js'
import { DatStream } from '../../dist/replication/dat/stream.js'
import * as messages from '../../dist/replication/messages.js'
import { data, peekReply } from '../../dist/replication/proof.js'
import { KEY, event, ours } from '../support/dat-channels.js'
import { discoveryKeyOf } from '../../dist/log/keys.js'
import { writerOf } from '../support/peers.js'
import { batch, datFrame, dial, join, message, opening, uints } from '../support/wires.js'

const LARGE_NUMBERS = [2 ** 16, 2 ** 20, 2 ** 32, 2 ** 53 - 1].flatMap((number) => [
  uints(number),
  Buffer.from(varint(number))
])
const noise = (maxLength) => fc.uint8Array({ maxLength }).map((bytes) => Buffer.from(bytes))

/** Random bytes, or one of `samples` with a few stretches replaced. */
function damaged(samples) {
  const edit = fc.tuple(fc.nat(), fc.nat(3), fc.oneof(noise(3), fc.constantFrom(...LARGE_NUMBERS)))
  const apply = (bytes, [place, cut, insert]) => {
    const at = place % (bytes.length + 1)
    return Buffer.concat([bytes.subarray(0, at), insert, bytes.subarray(at + cut)])
  }
  const edited = fc
    .tuple(fc.constantFrom(...samples), fc.array(edit, { minLength: 1, maxLength: 3 }))
    .map(([sample, edits]) => edits.reduce(apply, sample))
  return fc.oneof({ arbitrary: noise(80), weight: 1 }, { arbitrary: edited, weight: 4 })
}

/** The bytes and list items that a decoded value holds. */
function weigh(value) {
  if (ArrayBuffer.isView(value)) return value.byteLength
  if (typeof value === 'string') return value.length > 'blake2b'.length ? value.length : 0
  if (typeof value !== 'object' || value === null) return 0
  return Object.values(value).reduce(
    (sum, part) => sum + weigh(part),
    Array.isArray(value) ? value.length : 0
  )
}

const node = { index: 2, size: 9, hash: KEY }
const path = { index: 3, nodes: 2 }
const manifest = parseManifest({ signers: [{ publicKey: KEY }], linked: [KEY], userData: KEY })
const SAMPLES = {
  handshake: { seeks: true, capability: KEY, ferrocore: 1 },
  sync: { fork: 1, length: 300, remoteLength: 2, canUpgrade: true },
  request: { id: 1, fork: 0, block: path, hash: path, seek: { bytes: 9, padding: 8 }, priority: 1 },
  spanRequest: { id: 1, fork: 0, span: path },
  cancel: { request: 1 },
  noData: { request: 1, reason: 1 },
  want: { start: 0, length: 300, any: true },
  range: { drop: true, start: 1, length: 300 },
  bitfield: { start: 0, bitfield: Uint32Array.of(5, 6) },
  extension: { name: 'chat', message: KEY },
  manifest,
  data: {
    request: 0,
    fork: 0,
    block: { index: 0, value: KEY, nodes: [node] },
    upgrade: { start: 0, length: 2, nodes: [node], additionalNodes: [], signature: KEY },
    manifest
  }
}
const CODECS = { ...messages, manifest: manifestCodec, data }

for (const [name, sample] of Object.entries(SAMPLES)) {
  test(`any bytes are a ${name} no larger than themselves, or an ordinary error`, (t) => {
    const outcomes = new Set()
    const property = fc.property(damaged([c.encode(CODECS[name], sample)]), (bytes) => {
      try {
        if (name === 'data') [true, false].forEach((isSpan) => peekReply(bytes, isSpan))
        const weight = weigh(c.decode(CODECS[name], bytes))
        outcomes.add('decoded')
        return weight <= bytes.length
      } catch (error) {
        outcomes.add('refused')
        // Protomux ends the process for these.
        return !(error instanceof TypeError || error instanceof RangeError)
      }
    })
    fc.assert(property, { seed: 1, numRuns: 1000 })
    t.is(outcomes.size, 2)
  })
}

test('a Dat frame takes memory as its bytes come, and not as its length claims', (t) => {
  const [reader, body] = [new FrameReader(MAX_FRAME_BYTES), Buffer.alloc(MAX_FRAME_BYTES, 'frame')]
  const sizes = []
  const { allocUnsafe } = Buffer
  Buffer.allocUnsafe = (size) => allocUnsafe(sizes[sizes.push(size) - 1])
  try {
    reader.add(Buffer.of(...varint(body.length), body[0]))
    t.is(reader.next(), null)
    t.deepEqual(sizes, [128 * 1024])
  } finally {
    Buffer.allocUnsafe = allocUnsafe
  }
  let frame = null
  for (let at = 1; frame === null; at += 50_000) {
    reader.add(body.subarray(at, at + 50_000))
    frame = reader.next()
  }
  t.true(frame.equals(body))
})

/** Feeds `bytes` to a stream and ends it. It must close, with a coded error or none. */
async function endures(stream, bytes) {
  let failure = null
  stream.on('error', (error) => (failure = error)).resume()
  stream.end(bytes)
  await event(stream, 'close')
  return failure === null || /^(DECODING_ERROR|INVALID_[A-Z]+)$/.test(failure.code)
}

test('any bytes in a Dat handshake end the stream with a coded error, or leave it waiting', async (t) => {
  const first = await event(new DatStream(true), 'data')
  const second = await event(new DatStream(false).end(first), 'data')
  const property = fc.asyncProperty(damaged([first, second]), fc.boolean(), (bytes, initiator) =>
    endures(new DatStream(initiator), bytes)
  )
  await t.notThrowsAsync(fc.assert(property, { seed: 2, numRuns: 300 }))
})

test('any bytes on an open Dat stream end it with a coded error, or are heard', async (t) => {
  const talk = Buffer.concat([
    datFrame('open', { discoveryKey: discoveryKeyOf(KEY), capability: KEY }),
    datFrame('options', { extensions: ['a'], ack: true }),
    datFrame('have', { start: 0, length: 8, bitfield: Buffer.of(2, 5) }),
    datFrame('request', { index: 1, bytes: 2, nodes: 3 }),
    datFrame('extension', Buffer.of(0, 1)),
    datFrame('close', { discoveryKey: KEY })
  ])
  const property = fc.asyncProperty(damaged([talk]), (bytes) => {
    const stream = new DatStream(true, { noise: false, encrypted: false })
    ours(stream)
    return endures(stream, bytes)
  })
  await t.notThrowsAsync(fc.assert(property, { seed: 3, numRuns: 1000 }))
})

test('no frame on a Hypercore connection ends the process or harms the feed', async (t) => {
  const feed = await writerOf(t, 40)
  await feed.clear(3)
  feed.download({ start: 3, end: 500 })
  const said = 'sync request cancel noData want range bitfield extension'.split(' ')
  const parts = said.map((name) => message(name, SAMPLES[name]))
  parts.push(message('data', c.encode(data, SAMPLES.data)))
  const frames = [batch(1, parts), batch(0, [opening(2, KEY), uints(2, 1), uints(3, 1)])]
  frames.push(...parts.map((part) => Buffer.concat([uints(1), part])))
  const property = fc.asyncProperty(fc.array(damaged(frames), { minLength: 4 }), async (sent) => {
    const stream = feed.replicate(false).on('error', () => {})
    const socket = await dial(stream)
    join(socket.resume(), feed)
    await event(feed, 'peer-add')
    const closed = event(stream, 'close')
    for (const frame of sent) socket.write(frame)
    socket.end()
    await closed
  })
  await fc.assert(property, { seed: 4, numRuns: 250 })
  t.like(await feed.audit(), { corrupt: false, blocks: 39 })
})
