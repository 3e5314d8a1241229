import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { get } from 'node:http'
import test from 'ava'
import c from 'compact-encoding'
import { Feed } from 'ferrocore'
import { wire } from 'ferrocore/messages'
import { dial, seed } from '../cli/peers.js'
import { file, place } from '../cli/processes.js'
import { Stock11, blocks, create, createStock, folder, open } from '../support/feeds.js'
import { addFeed, eventually, hex, join, metric, nameOf, openStore, start } from './servers.js'

const bodyOf = async (reply) => Buffer.from(await reply.arrayBuffer())

/** A served feed, and the function that requests a path of it. */
async function gateway(t, values, options) {
  const store = await openStore(t)
  const feed = await addFeed(store, values, options)
  const server = await start(t, store, { http: 0 })
  const base = `${server.url}/feeds/${feed.id}`
  const ask = (path, headers, method) => fetch(base + path, { headers, method })
  return { store, feed, server, base, ask }
}

const VIEWS = ['', '/blocks/0', '/blocks/0/proof', '/bytes', '/sleep.dat']

test("a feed's info is JSON, by either form of its key", async (t) => {
  const { feed, server, ask } = await gateway(t, blocks(10))
  await feed.clear(3)
  const facts = { length: 10, byteLength: 70, blocksHeld: 9, contiguousLength: 3, fork: 0 }
  const expected = { discoveryKey: nameOf(feed.key), ...facts }
  t.deepEqual(await (await ask('')).json(), expected)
  t.deepEqual(await (await fetch(`${server.url}/feeds/${hex(feed.key)}/?x=1`)).json(), expected)
})

test('no view can be taken for HTML', async (t) => {
  const page = '<!doctype html><script>alert(1)</script>'
  const { ask } = await gateway(t, [page])
  t.is(await (await ask('/blocks/0')).text(), page)
  for (const path of [...VIEWS, '/<b>']) {
    const { headers } = await ask(path, { accept: 'text/html' })
    t.regex(headers.get('content-type'), /^application\/(json|octet-stream)$/)
    t.is(headers.get('x-content-type-options'), 'nosniff')
    t.regex(headers.get('content-security-policy'), /sandbox/)
  }
})

test('stock verifies a proof with nothing but the key', async (t) => {
  const { feed, ask } = await gateway(t, blocks(11))
  const stock = await createStock(t, Stock11, feed.key)
  const proof = c.decode(wire.data, await bodyOf(await ask('/blocks/6/proof')))
  t.is(`${proof.block.value}`, 'block 6')
  t.is((await stock.verifyFullyRemote(proof)).length, 11)
  proof.block.value[0] ^= 1
  await t.throwsAsync(stock.verifyFullyRemote(proof))
})

test('HEAD has the headers of GET, and the ETag follows the content', async (t) => {
  const { feed, ask } = await gateway(t, blocks(3))
  const tags = []
  for (const path of VIEWS) {
    const [got, head] = [await ask(path), await ask(path, {}, 'HEAD')]
    const etag = got.headers.get('etag')
    for (const name of ['etag', 'content-type', 'content-length'])
      t.is(head.headers.get(name), got.headers.get(name))
    t.is((await bodyOf(got)).length, Number(head.headers.get('content-length')))
    const same = await ask(path, { 'if-none-match': `"other", W/${etag}` })
    t.deepEqual([same.status, same.headers.get('etag'), await same.text()], [304, etag, ''])
    t.is((await ask(path, { 'if-match': '"other"' })).status, 412)
    tags.push(etag)
  }
  const statuses = () =>
    Promise.all(
      VIEWS.map(async (path, i) => (await ask(path, { 'if-none-match': tags[i] })).status)
    )
  await feed.append('more')
  t.deepEqual(await statuses(), [200, 304, 200, 200, 200])
  await feed.truncate(0)
  await feed.append(blocks(3, 'other'))
  t.deepEqual(await statuses(), [200, 200, 200, 200, 200])
})

test('every range of the bytes is right, across empty blocks too', async (t) => {
  const { ask } = await gateway(t, ['', 'abc', '', '', 'd', 'efg', ''])
  const text = 'abcdefg'
  const cases = [
    ['-3', 4, 6],
    ['-99', 0, 6],
    ['5-', 5, 6],
    ['2-99', 2, 6],
    ['0-1,1-3', 0, 3]
  ]
  for (let i = 0; i < 7; i++) for (let j = i; j < 7; j++) cases.push([`${i}-${j}`, i, j])
  for (const [range, first, last] of cases) {
    const reply = await ask('/bytes', { range: `bytes=${range}` })
    t.deepEqual(
      [reply.status, reply.headers.get('content-range'), await reply.text()],
      [206, `bytes ${first}-${last}/7`, text.slice(first, last + 1)]
    )
  }
  for (const range of ['bytes=7-', 'bytes=-0']) {
    const { status, headers } = await ask('/bytes', { range })
    t.deepEqual([status, headers.get('content-range')], [416, 'bytes */7'])
  }
  for (const headers of [
    { range: 'lines=1-2' },
    { range: 'bytes=x' },
    { range: 'bytes=1-2', 'if-range': '"old"' }
  ]) {
    const reply = await ask('/bytes', headers)
    t.deepEqual([reply.status, await reply.text()], [200, text])
  }
  const several = await ask('/bytes', { range: 'bytes=0-1,5-5' })
  t.regex(several.headers.get('content-type'), /^multipart\/byteranges; boundary=/)
  t.regex(
    await several.text(),
    /bytes 0-1\/7\r\n\r\nab\r\n--[^]*bytes 5-5\/7\r\n\r\nf\r\n--.*--\r\n$/
  )
})

test('an empty feed has no bytes, and an archive', async (t) => {
  const { feed, base, ask } = await gateway(t, [])
  t.is(await (await ask('/bytes')).text(), '')
  t.is((await ask('/bytes', { range: 'bytes=0-' })).status, 416)
  t.is((await open(t, Feed, `${base}/sleep.dat`, feed.key)).length, 0)
})

test('what is not held is a 404 at once, and no peer is asked', async (t) => {
  const [origin, store] = [await create(t), await openStore(t)]
  await origin.append(blocks(8))
  const server = await start(t, store, { http: 0 })
  const replica = store.get(origin.key)
  await replica.ready()
  join(t, origin, server)
  await replica.getBatch(0, 2)
  const ask = (path, headers) => fetch(`${server.url}/feeds/${origin.id}${path}`, { headers })
  for (const path of ['/blocks/5', '/blocks/8', '/blocks/5/proof', '/bytes', '/sleep.dat']) {
    const reply = await ask(path)
    t.deepEqual([reply.status, (await reply.json()).code], [404, 'BLOCK_NOT_AVAILABLE'], path)
  }
  t.is((await ask('/bytes', { range: 'bytes=10-14' })).status, 404)
  t.is(await (await ask('/bytes', { range: 'bytes=0-13' })).text(), 'block 0block 1')
  t.is(await replica.count(0, 8), 2)
})

test('other keys, paths and methods are refused, and nothing lists the feeds', async (t) => {
  const { store, feed, server, ask } = await gateway(t, blocks(1))
  const unknown = randomBytes(32)
  const status = async (path) => (await fetch(server.url + path)).status
  for (const path of [
    '/',
    '/feeds',
    '/feeds/',
    `/feeds/${hex(unknown)}`,
    `/feeds/${nameOf(feed.key)}`
  ])
    t.is(await status(path), 404, path)
  t.false(await store.has(unknown))
  t.is(await status('/feeds/%zz'), 400)
  t.is((await ask('/blocks/-1')).status, 404)
  const refused = await ask('/blocks/0', {}, 'PUT')
  t.deepEqual([refused.status, refused.headers.get('allow')], [405, 'GET, HEAD'])
})

test('an encrypted feed is served as it is stored, although its handle has the cipher', async (t) => {
  const feed = await open(t, Feed, folder(t), { encryption: { key: randomBytes(32) } })
  await feed.append('top secret')
  const { url } = await start(t, feed, { http: 0 })
  for (const path of ['/blocks/0', '/bytes']) {
    const body = await bodyOf(await fetch(`${url}/feeds/${feed.id}${path}`))
    t.deepEqual(body, await feed.get(0, { raw: true }))
  }
})

test('a slow client is sent one state, a little at a time', async (t) => {
  const values = Array(48).fill(randomBytes(1 << 20))
  const { feed, server, base } = await gateway(t, values)
  const { reader } = feed.inner.log
  const run = reader.run.bind(reader)
  let furthest = 0
  reader.run = (start, ...rest) => run((furthest = start), ...rest)
  const [reply] = await once(get(`${base}/bytes`), 'response')
  for (let trip = 0; trip < 50; trip++) await (await fetch(`${server.url}/health`)).text()
  t.true(furthest < 40, `${furthest}`)
  await feed.truncate(44)
  await feed.append('other')
  t.true(Buffer.concat(await reply.toArray()).equals(Buffer.concat(values)))

  const [dropped] = await once(get(`${base}/bytes`), 'response')
  dropped.destroy()
  await server.logs('request', { route: 'bytes' }, 2)
  t.deepEqual(server.named('feed-error'), [])
})

test('pipelined requests are answered in order, also by their whole URL', async (t) => {
  const values = ['a', 'b', 'c'].map((letter) => letter.repeat(100_000))
  const { server, base } = await gateway(t, values)
  const socket = dial(t, server.http.port)
  for (const [index, connection] of ['keep-alive', 'keep-alive', 'close'].entries()) {
    socket.write(
      `GET ${base}/blocks/${index}?x HTTP/1.1\r\nHost: x\r\nConnection: ${connection}\r\n\r\n`
    )
  }
  const bodies = (await socket.toArray()).join('').split(/HTTP\/1.1 200 [^]*?\r\n\r\n/)
  t.deepEqual(bodies, ['', ...values])
})

test('a client that leaves with pipelined requests unanswered holds nothing open', async (t) => {
  const { store, feed, server } = await gateway(t, Array(24).fill(randomBytes(1 << 20)))
  const socket = dial(t, server.http.port)
  socket.write(`GET /feeds/${feed.id}/bytes HTTP/1.1\r\nHost: x\r\n\r\n`.repeat(3))
  await once(socket, 'readable')
  socket.destroy()
  await server.logs('request', { route: 'bytes' }, 3)
  await feed.close()
  await eventually(() => store.openFeeds.opened(feed.discoveryKey).isIdle)
  t.deepEqual(server.named('feed-error'), [])
})

test('the sleep.dat view is the file that an export writes, for a SLEEP feed too', async (t) => {
  for (const format of ['hypercore', 'sleep']) {
    const [feed, path] = [await open(t, Feed, folder(t), { format }), `${file(t, '')}.dat`]
    await feed.append(blocks(300))
    await feed.export(path)
    for (const source of [feed, path]) {
      const base = `${(await start(t, source, { http: 0 })).url}/feeds/${feed.id}`
      t.deepEqual(await bodyOf(await fetch(`${base}/sleep.dat`)), readFileSync(path))
      t.true((await bodyOf(await fetch(`${base}/blocks/7/proof`))).includes('block 7'))
    }
  }
})

test('our reader keeps its state while the feed grows, and across a restart', async (t) => {
  const values = blocks(20_000)
  const { store, feed, server, base } = await gateway(t, values)
  const archive = await open(t, Feed, `${base}/sleep.dat`, feed.key)
  for (const index of [0, 7777]) {
    await feed.append(blocks(100, 'later'))
    t.deepEqual(await archive.get(index), values[index])
  }
  await server.close()
  await start(t, store, { http: server.http.port })
  t.deepEqual([await archive.get(19_999), archive.length], [values[19_999], 20_000])
  t.is((await open(t, Feed, `${base}/sleep.dat`, feed.key)).length, 20_200)

  await feed.truncate(19_000)
  const { message } = await t.throwsAsync(archive.get(12_345), { message: /has changed/ })
  t.false(message.includes(feed.id))
})

test('the view of a mirror opens while its origin keeps writing', async (t) => {
  const origin = await create(t)
  await origin.append(blocks(10))
  const from = [(await seed(t, origin)).address]
  const mirror = await start(t, place(t), { mirror: [origin.key], from, http: 0 })
  await mirror.logs('mirror-synced')
  for (let round = 0; round < 10; round++) {
    const appending = origin.append(blocks(200))
    const archive = await open(t, Feed, `${mirror.url}/feeds/${origin.id}/sleep.dat`, origin.key)
    t.deepEqual(await archive.get(archive.length - 1), await origin.get(archive.length - 1))
    await appending
  }
})

test('If-Range without a range gets the present archive', async (t) => {
  const { feed, ask } = await gateway(t, blocks(2))
  const tagOf = async (headers) => (await ask('/sleep.dat', headers)).headers.get('etag')
  const old = await tagOf()
  await feed.append('more')
  t.is(await tagOf({ 'if-range': old }), await tagOf())
})

test('a forged ETag gets the present archive', async (t) => {
  const { ask } = await gateway(t, blocks(9))
  const etag = (await ask('/sleep.dat')).headers.get('etag')
  for (const forged of [
    etag.replace('.9.', '.8.'),
    etag.replace('.9.', '.99.'),
    '"0.9."',
    '"0.9.AA"'
  ]) {
    const reply = await ask('/sleep.dat', { range: 'bytes=0-9', 'if-range': forged })
    t.deepEqual([reply.status, reply.headers.get('etag')], [200, etag])
  }
})

test('health and metrics say how the server is', async (t) => {
  const { store, feed, server, ask } = await gateway(t, blocks(4))
  const reader = await create(t, feed.key)
  join(t, reader, server)
  await Promise.all([reader.get(3), ask('/blocks/9')])
  await server.logs('request', { route: 'block', status: 404, feed: nameOf(feed.key) })
  t.is(await metric(server, 'ferrocore_connections{transport="tcp"}'), 1)
  t.is(await metric(server, 'ferrocore_http_requests_total{route="block",status="404"}'), 1)
  t.is(await metric(server, 'ferrocore_events_total{event="feed-error",level="error"}'), 0)
  t.true((await metric(server, 'ferrocore_peer_bytes_total{direction="sent"}')) > 0)
  t.deepEqual(await (await fetch(`${server.url}/health`)).json(), { status: 'ok' })
  await store.close()
  t.is((await fetch(`${server.url}/health`)).status, 503)
})
