import test from 'ava'
import { decodeData, encodeData } from '../../dist/log/dat-codec.js'
import { discoveryKeyOf } from '../../dist/log/keys.js'
import { isDatStream } from '../../dist/replication/dat/open.js'
import { DatStream } from '../../dist/replication/dat/stream.js'
import { KEY, OTHER_KEY, connect, event, ours, theirs } from '../support/dat-channels.js'
import { require9, requireOlder } from '../support/stock-9.js'

const Protocol8 = require9('hypercore-protocol')
const Protocol7 = requireOlder('./node_modules/hypercore-8/node_modules/hypercore-protocol')
const Protocol6 = requireOlder('hypercore-protocol')

const MESSAGES = [
  ['status', { uploading: true, downloading: false }],
  ['have', { start: 0, length: 0, bitfield: Buffer.alloc(0), ack: false }],
  ['have', { start: 2 ** 40, length: 1, bitfield: null, ack: true }],
  ['unhave', { start: 3, length: 4 }],
  ['want', { start: 0, length: 0 }],
  ['unwant', { start: 8192, length: 2 ** 20 }],
  ['request', { index: 0, bytes: 5, hash: true, nodes: 2 ** 33 }],
  ['cancel', { index: 7, bytes: 0, hash: false }]
]
const DATA = {
  index: 1,
  value: Buffer.from('block'),
  nodes: [{ index: 0, size: 9, hash: Buffer.alloc(32, 5) }],
  signature: Buffer.alloc(64, 6)
}
const PLAIN = { noise: false, encrypted: false }
const six = () =>
  new Protocol6({ extensions: ['a', 'b'], ack: true, expectedFeeds: 1, timeout: 20000 })

const WITH_NOISE = {
  'our initiator': () => [new DatStream(true), new Protocol8(false)],
  'our responder': () => [new DatStream(false), new Protocol8(true)],
  'our stream, to version 7': () => [new DatStream(true), new Protocol7(false)],
  'a version 8 stream': () => [new Protocol8(true), new Protocol8(false)],
  'a version 7 stream': () => [new Protocol7(true), new Protocol8(false)]
}
const MODERN = {
  ...WITH_NOISE,
  'our stream, unencrypted': () => [
    new DatStream(true, { encrypted: false }),
    new Protocol8(false, { encrypted: false })
  ],
  'our stream, without noise': () => [new DatStream(true, PLAIN), new Protocol8(false, PLAIN)],
  'a version 8 stream, without noise': () => [
    new Protocol8(true, PLAIN),
    new Protocol8(false, PLAIN)
  ]
}

for (const [name, streams] of Object.entries({
  ...MODERN,
  'a version 6 stream': () => [six(), six()]
})) {
  test(`${name}: every message passes both ways`, async (t) => {
    const [near, far] = connect(t, ...streams())
    const [local, remote] = [ours(near), theirs(far)]
    t.true(isDatStream(near))
    t.is(ours(near).channel, null)
    t.is(local.channel.timeoutMs, 20000)
    await local.next('open')
    for (const [type, message] of MESSAGES) {
      local.channel.send(type, message)
      t.deepEqual(await remote.next(type), message)
      remote.channel[far.feed && type === 'status' ? 'info' : type](message)
      t.deepEqual(await local.next(type), message)
    }
    local.channel.sendData(encodeData(DATA))
    t.deepEqual(await remote.next('data'), DATA)
    remote.channel.data(DATA)
    t.deepEqual(decodeData(await local.next('data')), DATA)
    t.is(local.heard[0], 'open')
  })

  test(`${name}: closing the last channel ends the stream`, async (t) => {
    const [near, far] = connect(t, ...streams())
    const [local, remote] = [ours(near), theirs(far)]
    await local.next('open')
    const ended = event(near, 'end')
    local.channel.close()
    local.channel.close()
    await Promise.all([ended, remote.next('close')])
    t.is(local.heard.filter((heard) => heard === 'close').length, 1)
  })

  test(`${name}: a channel that never opened closes with its stream`, async (t) => {
    const [near] = streams()
    const local = ours(near)
    near.destroy()
    await local.next('close')
    t.deepEqual(local.heard, ['close'])
    t.is(ours(near, OTHER_KEY).channel, null)
  })

  test(`${name}: a sender waits for a reader that has stopped`, async (t) => {
    const [near, far] = streams()
    t.teardown(() => [near, far].forEach((stream) => stream.destroy()))
    near.on('data', (chunk) => far.write(chunk))
    far.on('data', (chunk) => near.write(chunk))
    const [local, remote] = [ours(near), theirs(far)]
    await local.next('open')
    near.pause()
    let sent = 0
    for (; local.channel.drained && sent < 100; sent++) {
      local.channel.sendData(encodeData({ ...DATA, value: Buffer.alloc(65536) }))
    }
    t.true(sent > 0 && sent < 10)
    await new Promise(setImmediate)
    t.false(local.channel.drained)
    near.resume()
    while (!local.channel.drained) await local.next('drain')
    while (sent-- > 0) await remote.next('data')
  })
}

for (const [name, streams] of Object.entries(MODERN)) {
  test(`${name}: extensions go by name, and what is sent early waits for the other end`, async (t) => {
    const [near, far] = connect(t, ...streams())
    const local = ours(near)
    local.channel.send('options', { extensions: ['a', 'b'], ack: true })
    local.channel.sendExtension('unknown', Buffer.from('lost'))
    local.channel.sendExtension('b', Buffer.from('ping'))
    if (!far.remoteOpened(KEY)) await event(far, 'discovery-key')
    await new Promise(setImmediate)
    const remote = theirs(far)
    t.deepEqual(await remote.next('options'), { extensions: ['a', 'b'], ack: true })
    t.deepEqual(await remote.next('extension'), [1, Buffer.from('ping')])
    remote.channel.options({ extensions: ['b'] })
    remote.channel.extension(5, Buffer.from('lost'))
    remote.channel.extension(0, Buffer.from('pong'))
    t.deepEqual(await local.next('extension'), ['b', Buffer.from('pong')])
  })

  test(`${name}: a channel that the other end opened first opens later, and hears its close`, async (t) => {
    const [near, far] = connect(t, ...streams())
    const remote = theirs(far)
    await event(near, 'discovery-key')
    const local = ours(near)
    t.deepEqual(local.heard, [])
    await Promise.all([local.next('open'), remote.next('open')])
    remote.channel.close()
    await local.next('close')
    t.true(local.channel.closed)
  })
}

for (const [name, streams] of Object.entries(WITH_NOISE)) {
  test(`${name}: a wrong capability that came first is refused`, async (t) => {
    const [near, far] = connect(t, ...streams())
    far.state.capability = () => Buffer.alloc(32)
    const remote = theirs(far)
    await event(near, 'discovery-key')
    t.true(near.remoteOpened(KEY))
    t.false(near.remoteVerified(KEY))
    t.is(ours(near).channel, null)
    await remote.next('close')
    t.false(remote.heard.includes('open'))
  })

  test(`${name}: a wrong capability that came second ends the stream`, async (t) => {
    const [near, far] = connect(t, ...streams())
    const local = ours(near)
    far.state.open(1, { discoveryKey: discoveryKeyOf(KEY), capability: Buffer.alloc(32) })
    far.state.want(1, { start: 0 })
    t.regex((await event(near, 'error')).message, /capability/i)
    await local.next('close')
    t.deepEqual(local.heard, ['close'])
  })
}

test('version 6: the handshake stands in for options, and a feed can be opened again', async (t) => {
  const [near, far] = connect(t, six(), new Protocol6({ extensions: ['b', 'c'], ack: true }))
  near.expectedFeeds = 2
  const [local, remote] = [ours(near), theirs(far)]
  t.deepEqual(await local.next('options'), { extensions: ['b'], ack: true })
  t.deepEqual(local.channel.remoteId, far.id)
  local.channel.sendExtension('b', Buffer.from('ping'))
  t.deepEqual(await remote.next('extension'), ['b', Buffer.from('ping')])
  remote.channel.extension('b', Buffer.from('pong'))
  t.deepEqual(await local.next('extension'), ['b', Buffer.from('pong')])
  local.channel.close()
  t.is(near.expectedFeeds, 1)
  const again = ours(near)
  remote.channel.want({ start: 4 })
  t.deepEqual(await again.next('want'), { start: 4, length: 0 })
})

test('an unsafe integer from a foreign stream ends it with a coded error', async (t) => {
  const [near, far] = connect(t, new Protocol8(true), new Protocol8(false))
  const local = ours(near)
  theirs(far).channel.have({ start: 2 ** 53 })
  t.is((await event(near, 'error')).code, 'DECODING_ERROR')
  t.deepEqual(local.heard, ['open', 'close'])
})

test('other values are not Dat streams', (t) => {
  for (const value of [null, undefined, true, {}, process.stdout]) t.false(isDatStream(value))
})
