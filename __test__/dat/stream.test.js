import { createHash } from 'node:crypto'
import test from 'ava'
import { encodeData, encodeMessage, peekData } from '../../dist/log/dat-codec.js'
import { discoveryKeyOf } from '../../dist/log/keys.js'
import { FrameReader, frameHead, varint } from '../../dist/replication/dat/frames.js'
import { Guard } from '../../dist/replication/dat/guard.js'
import { DatStream } from '../../dist/replication/dat/stream.js'
import { KEY, OTHER_KEY, connect, event, ours, theirs } from '../support/dat-channels.js'
import { Stock9, call, openClassic, ram, require9 } from '../support/stock-9.js'

const Protocol = require9('hypercore-protocol')
const PLAIN = { noise: false, encrypted: false }

const frame = (channel, type, body) => Buffer.concat([frameHead(channel, type, body.length), body])
const openFrame = (channel, discoveryKey) =>
  frame(channel, 0, encodeMessage('open', { discoveryKey, capability: null }))

/** The streams' own timers do not keep the process alive. */
function stayAlive(t) {
  const timer = setInterval(() => {}, 1000)
  t.teardown(() => clearInterval(timer))
}

for (const initiator of [true, false]) {
  const role = initiator ? 'initiator' : 'responder'

  test(`${role}: both ends agree on keys and the handshake hash`, async (t) => {
    const seed = Buffer.alloc(32, 9)
    const judged = []
    const [near, far] = connect(
      t,
      new DatStream(initiator, {
        keyPair: (done) => setImmediate(done, null, DatStream.keyPair(seed)),
        onauthenticate: (key, done) => judged.push(key) && setImmediate(done)
      }),
      new Protocol(!initiator)
    )
    await Promise.all([event(near, 'handshake'), event(far, 'handshake')])
    t.deepEqual(near.publicKey, Protocol.keyPair(seed).publicKey)
    t.deepEqual(far.remotePublicKey, near.publicKey)
    t.deepEqual([near.remotePublicKey, ...judged], [far.publicKey, far.publicKey])
    t.deepEqual(near.state.handshakeHash, far.state.handshakeHash)
    t.deepEqual([near.bytesSent, near.bytesReceived], [far.bytesReceived, far.bytesSent])
    t.deepEqual([near.remoteAddress, near.remoteType], [null, 'unknown'])
    t.true(Protocol.isProtocolStream(near))
  })

  test(`${role}: a refused key ends the stream before any channel opens`, async (t) => {
    const refusal = new Error('Not you')
    const near = new DatStream(initiator, { onauthenticate: (_, done) => done(refusal) })
    const [, far] = connect(t, near, new Protocol(!initiator))
    const local = ours(near)
    theirs(far)
    t.is(await event(near, 'error'), refusal)
    t.deepEqual(local.heard, ['close'])
    t.false(far.remoteOpened(KEY))
  })

  test(`${role}: bytes may come one at a time, and are left as they were`, async (t) => {
    const [near, far] = [new DatStream(initiator), new Protocol(!initiator)]
    const written = []
    near.on('data', (chunk) => far.write(chunk))
    far.on('data', (chunk) => {
      written.push([chunk, Buffer.from(chunk)])
      for (let i = 0; i < chunk.length; i++) near.write(chunk.subarray(i, i + 1))
    })
    const local = ours(near)
    theirs(far).channel.data({ index: 3, value: Buffer.alloc(300, 1) })
    t.like(peekData(await local.next('data')), { index: 3, valueLength: 300 })
    for (const [chunk, copy] of written) t.deepEqual(chunk, copy)
  })
}

test('frames are the same wherever the bytes are split', (t) => {
  const bodies = [Buffer.alloc(1, 1), Buffer.alloc(130, 2), Buffer.alloc(3, 3)]
  const bytes = Buffer.concat(
    bodies.flatMap((body) => [Buffer.of(0, ...varint(body.length)), body])
  )
  for (let at = 0; at <= bytes.length; at++) {
    const [reader, frames] = [new FrameReader(130), []]
    for (const chunk of [bytes.subarray(0, at), bytes.subarray(at)]) {
      reader.add(chunk)
      for (let next; (next = reader.next());) frames.push(next)
    }
    t.deepEqual(frames, bodies)
  }
})

test('a block of 8 MiB passes with its proof, and a tick is one chunk', async (t) => {
  const [near, far] = connect(t, new DatStream(true), new DatStream(false))
  const [local, remote] = [ours(near), ours(far)]
  await Promise.all([local.next('open'), remote.next('open')])
  let chunks = 0
  near.on('data', () => chunks++)
  const nodes = Array.from({ length: 72 }, (_, index) => ({ index, size: 2 ** 50, hash: KEY }))
  const encoded = encodeData({ index: 0, value: Buffer.alloc(2 ** 23, 1), nodes, signature: KEY })
  local.channel.send('want', { start: 0, length: 0 })
  local.channel.sendData(encoded)
  t.true((await remote.next('data')).equals(encoded))
  t.is(chunks, 1)
})

test('stream extensions pass both ways', async (t) => {
  const [near, far] = connect(t, new DatStream(true), new Protocol(false))
  const echo = far.registerExtension('echo', {
    encoding: 'json',
    onmessage: (value) => echo.send([value])
  })
  near.registerExtension('unshared')
  const reply = await new Promise((onmessage) => {
    near.registerExtension('echo', { encoding: 'json', onmessage }).send({ a: 1 })
  })
  t.deepEqual(reply, [{ a: 1 }])
  t.throws(() => near.registerExtension('echo'), { code: 'BAD_ARGUMENT' })
})

test('a feed can be opened or refused from ondiscoverykey', async (t) => {
  const near = new DatStream(true, {
    ondiscoverykey: (name) => (name.equals(discoveryKeyOf(KEY)) ? ours(near) : near.close(name))
  })
  const [, far] = connect(t, near, new Protocol(false))
  const [known, unknown] = [theirs(far), theirs(far, OTHER_KEY)]
  const [duplex] = await Promise.all([
    event(near, 'duplex-channel'),
    known.next('open'),
    unknown.next('close')
  ])
  t.deepEqual(duplex.key, KEY)
  t.deepEqual(
    [near.opened(KEY), near.remoteVerified(KEY), near.opened(OTHER_KEY)],
    [true, true, false]
  )
})

test('a live stream, or one whose prefinalize waits, outlasts its channels', async (t) => {
  for (const live of [true, false]) {
    const [near, far] = connect(
      t,
      new DatStream(true, { live }),
      new Protocol(false, { live: true })
    )
    const proceed = live ? () => near.finalize() : near.prefinalize.waitAndContinue()
    for (const key of [KEY, OTHER_KEY, KEY]) {
      const [local, remote] = [ours(near, key), theirs(far, key)]
      await local.next('open')
      remote.channel.close()
      await local.next('close')
      await new Promise(setImmediate)
      t.is(near.channelCount, 0)
    }
    proceed()
    await Promise.all([event(near, 'close'), event(far, 'close')])
  }
})

test('the other end ending closes channels and the stream', async (t) => {
  const [near, far] = connect(t, new DatStream(true, { live: true }), new Protocol(false))
  const local = ours(near)
  theirs(far)
  await local.next('open')
  far.finalize()
  await event(near, 'close')
  t.deepEqual(local.heard, ['open', 'close'])
})

test('a silent peer times out, and an idle stream pings', async (t) => {
  stayAlive(t)
  const stream = new DatStream(true, { ...PLAIN, timeout: 20 })
  const [, error] = await Promise.all([event(stream, 'timeout'), event(stream, 'error')])
  t.is(error.code, 'REQUEST_TIMEOUT')
  const idle = new DatStream(true, { ...PLAIN, timeout: false })
  idle.setKeepAlive(1)
  t.is((await event(idle, 'data'))[0], 0)
  idle.destroy()
})

test('a stream can be destroyed while it waits for onauthenticate', async (t) => {
  const near = new DatStream(true, { onauthenticate: () => setImmediate(() => near.destroy()) })
  connect(t, near, new Protocol(false))
  await event(near, 'close')
  t.is(near.remotePublicKey, null)
})

for (const [name, options, bytes] of [
  ['an oversize frame', PLAIN, Buffer.from(varint(9 * 2 ** 20))],
  ['an endless length', PLAIN, Buffer.alloc(20, 128)],
  ['a frame without a header', PLAIN, Buffer.of(1, 128)],
  ['a short discovery key', PLAIN, frame(1, 0, Buffer.of(10, 1, 1))],
  [
    'a garbled message',
    PLAIN,
    Buffer.concat([openFrame(1, discoveryKeyOf(KEY)), frame(1, 3, Buffer.of(8))])
  ],
  ['an oversize handshake', {}, Buffer.from(varint(65536))],
  ['a garbled handshake', {}, Buffer.alloc(200, 100)]
]) {
  test(`${name} destroys the stream with a coded error`, async (t) => {
    const stream = new DatStream(true, options)
    const local = ours(stream)
    stream.write(bytes)
    t.is((await event(stream, 'error')).code, 'DECODING_ERROR')
    t.is(local.heard.at(-1), 'close')
  })
}

test('a peer cannot open channels without end', async (t) => {
  const stream = new DatStream(true, PLAIN)
  const name = (id) => createHash('sha256').update(String(id)).digest()
  stream.write(Buffer.concat(Array.from({ length: 32769 }, (_, id) => openFrame(id + 1, name(id)))))
  t.is((await event(stream, 'error')).code, 'INVALID_OPERATION')
})

test('only the first messages on an unopened channel are kept', async (t) => {
  const stream = new DatStream(true, PLAIN)
  const wants = Array.from({ length: 5000 }, (_, start) =>
    frame(1, 5, encodeMessage('want', { start, length: 0 }))
  )
  stream.write(Buffer.concat([openFrame(1, discoveryKeyOf(KEY)), ...wants]))
  await event(stream, 'remote-open')
  const local = ours(stream)
  t.is((await local.next('want')).start, 0)
  t.is(local.heard[0], 'open')
  t.true(local.heard.length > 100 && local.heard.length < 2000)
})

test('a peer that asks without reading is not read from until it does', async (t) => {
  const stream = new DatStream(true, PLAIN)
  let asked = 0
  const extension = stream.registerExtension('a', {
    onmessage: () => ++asked && extension.send(Buffer.alloc(2 ** 20))
  })
  stream.write(frame(0, 1, encodeMessage('options', { extensions: ['a'], ack: false })))
  for (let i = 0; i < 40; i++) stream.write(frame(0, 15, Buffer.of(0)))
  stream.end()
  await new Promise(setImmediate)
  t.true(asked > 0 && asked < 20)
  await event(stream.resume(), 'close')
  t.is(asked, 40)
})

test('a guard waits for itself and for the one that it depends on', async (t) => {
  const [guard, other] = [new Guard(), new Guard()]
  let calls = 0
  guard.depend(other)
  other.wait()
  const proceed = guard.waitAndContinue()
  guard.ready(() => calls++)
  t.deepEqual([proceed(), proceed(), guard.waiting], [true, false, true])
  await new Promise(setImmediate)
  t.deepEqual([guard.waiting, calls], [false, 0])
  other.continueSync()
  t.is(calls, 1)
})

for (const side of ['writer', 'reader']) {
  test(`a stock ${side} replicates through our stream, which then ends`, async (t) => {
    const writer = await openClassic(t, Stock9, ram)
    await call(
      writer,
      'append',
      Array.from({ length: 500 }, (_, index) => `block ${index}`)
    )
    const reader = await openClassic(t, Stock9, ram, writer.key)
    const [guest, other] = side === 'writer' ? [writer, reader] : [reader, writer]
    const heard = new Promise((onmessage) => guest.registerExtension('hello', { onmessage }))
    const hello = other.registerExtension('hello')
    other.on('peer-open', (peer) => hello.send(Buffer.from('hi'), peer))
    const [near] = connect(t, guest.replicate(new DatStream(true)), other.replicate(false))
    await event(near, 'close')
    t.true(near instanceof DatStream)
    t.is(reader.downloaded(), 500)
    t.deepEqual(await heard, Buffer.from('hi'))
  })
}
