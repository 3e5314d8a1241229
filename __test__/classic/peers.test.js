// The classic API where callers, peers and storages do not take the usual path.
import { once } from 'node:events'
import test from 'ava'
import classic from 'ferrocore/classic'
import { blocks } from '../support/feeds.js'
import { runScript } from '../support/scripts.js'
import { call, openClassic, ram } from '../support/stock-9.js'

async function pair(t, options) {
  const writer = await openClassic(t, classic, ram)
  await call(writer, 'append', blocks(10))
  return [writer, await openClassic(t, classic, ram, writer.key, options)]
}

function link(t, a, b, options = { live: true }) {
  const streams = [a.replicate(true, options), b.replicate(false, options)]
  t.teardown(() => streams.forEach((stream) => stream.on('error', () => {}).destroy()))
  streams[0].pipe(streams[1]).pipe(streams[0])
  return streams
}

test('a request has the whole timeout, however long ago the last reply was', async (t) => {
  const [writer, reader] = await pair(t, { sparse: true })
  const options = { live: true, timeout: 2000 }
  const [near, far] = [reader.replicate(true, options), writer.replicate(false, options)]
  t.teardown(() => [near, far].forEach((stream) => stream.on('error', () => {}).destroy()))
  near.pipe(far).on('data', (chunk) => setTimeout(() => near.write(chunk), 400))
  await call(reader, 'get', 0)
  // The reply is then on its way when 2000 ms have passed since the last.
  await new Promise((resolve) => setTimeout(resolve, 1700))
  t.deepEqual(await Promise.race([call(reader, 'get', 5), once(near, 'close')]), blocks(10)[5])
})

test('an update goes on once downloading does', async (t) => {
  const [writer, reader] = await pair(t, { sparse: true })
  link(t, writer, reader)
  await t.throwsAsync(call(reader, 'get', 99, { ifAvailable: true }))
  reader.setDownloading(false)
  const updating = call(reader, 'update', 10)
  await new Promise(setImmediate)
  t.is(reader.length, 0)
  reader.setDownloading(true)
  await updating
  t.is(reader.length, 10)
})

test('a shared stream waits for a feed that is still appending', async (t) => {
  const [[first, firstCopy], [second, secondCopy]] = [await pair(t), await pair(t)]
  const streams = link(t, first, firstCopy, {})
  await once(firstCopy, 'peer-open')
  second.append(Array(8).fill(Buffer.alloc(1 << 21)))
  second.replicate(streams[0])
  secondCopy.replicate(streams[1])
  await Promise.all(streams.map((stream) => once(stream, 'close')))
  t.deepEqual([firstCopy.downloaded(), secondCopy.downloaded()], [10, 18])
})

test('a peer names its feed and its modes', async (t) => {
  const [writer, reader] = await pair(t)
  link(t, writer, reader)
  const [peer] = await once(reader, 'peer-open')
  t.deepEqual([peer.feed === reader, peer.live, peer.sparse], [true, true, false])
})

test('what listeners throw is uncaught and harms nothing, and updates warn of no leak', async (t) => {
  const output = await runScript(`
    import { once } from 'node:events'
    import classic from 'ferrocore/classic'
    import { call, ram } from './__test__/support/stock-9.js'
    const heard = []
    const fail = (message) => () => { throw new Error(message) }
    process.on('warning', ({ name }) => heard.push(name))
    process.on('uncaughtException', ({ message }) => heard.push(message))
    const writer = classic(ram)
    await call(writer, 'ready')
    const reader = classic(ram, writer.key)
    const extension = writer.registerExtension('x')
    reader.registerExtension('x', { onmessage: fail('message') })
    const stream = writer.replicate(true, { live: true, ack: true }).on('ack', fail('ack'))
    stream.pipe(reader.replicate(false, { live: true })).pipe(stream)
    const updates = Array.from({ length: 20 }, () => call(reader, 'update'))
    writer.append('a')
    await Promise.all([...updates, once(process, 'uncaughtException')])
    extension.broadcast(Buffer.from('m'))
    await once(process, 'uncaughtException')
    await call(reader.on('clear', fail('clear')), 'clear', 0)
    console.log(heard.join(), reader.peers.length)
    process.exit()
  `)
  t.is(output, 'ack,message,clear 1')
})

/** A storage whose file `name` fails to give its size `times` times. */
function refusing(name, times, error) {
  return (asked) =>
    asked !== name
      ? ram()
      : Object.assign(ram(), {
          stat: (done) => (times-- > 0 ? done(error) : done(null, { size: 0 }))
        })
}

test('key files may refuse as those of Corestore 5 do, but a system error counts', async (t) => {
  const [writer] = await pair(t)
  const refusal = new Error('There is none')
  for (const storage of [refusing('key', 1, refusal), refusing('secret_key', Infinity, refusal)]) {
    const reader = await openClassic(t, classic, storage, writer.key)
    link(t, writer, reader)
    t.deepEqual(await call(reader, 'get', 3), blocks(10)[3])
  }
  const denied = Object.assign(new Error('Denied'), { code: 'EACCES' })
  await t.throwsAsync(openClassic(t, classic, refusing('key', Infinity, denied)), {
    message: /Denied/
  })
})

test('feeds join a shared stream in the order that they were given it', async (t) => {
  const [writer, reader] = await pair(t)
  const other = await openClassic(t, classic, ram, Buffer.alloc(32, 1))
  const joined = []
  for (const feed of [writer, other]) feed.on('replicating', () => joined.push(feed))
  writer.append('still being written')
  const [stream] = link(t, writer, reader)
  other.replicate(true, { stream, live: true })
  await Promise.all([writer, other].map((feed) => once(feed, 'replicating')))
  t.is(joined[0], writer)
})
