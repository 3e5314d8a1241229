import { once } from 'node:events'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { inspect } from 'node:util'
import { gzipSync } from 'node:zlib'
import test from 'ava'
import { Feed, importArchive } from 'ferrocore'
import serveStatic from 'serve-static'
import { Stock11, blocks, collect, connect, createStock, folder, open } from '../support/feeds.js'
import { runScript } from '../support/scripts.js'
import { archiveOf, listen, rangesOf, sendRange, withRanges } from './servers.js'

const VALUES = blocks(20_000)

function statically(dir) {
  const serve = serveStatic(dir)
  return (request, response) =>
    serve(request, response, (error) => response.writeHead(error?.status ?? 404).end())
}

/** A feed on a sound server, which `turn` then makes answer in another way. */
async function served(t, options) {
  const archive = await archiveOf(t, VALUES)
  let handle = withRanges(archive.bytes, { etag: '"1"' })
  const server = await listen(t, (request, response) =>
    request.method === 'HEAD' ? response.writeHead(405).end() : handle(request, response)
  )
  const feed = await open(t, Feed, server.url, archive.key, options)
  return { ...archive, ...server, feed, sound: handle, turn: (next) => (handle = next) }
}

test('a static server serves a feed, a block in a few small requests', async (t) => {
  const { dir, key, bytes } = await archiveOf(t, VALUES)
  const { url, requests } = await listen(t, statically(dir))
  const feed = await open(t, Feed, new URL(url), key)
  t.like(feed, { format: 'archive', length: 20_000, writable: false })
  t.true(requests.splice(0).length <= 1 + 5, 'the header, and five roots')

  t.deepEqual(await feed.get(12_345), VALUES[12_345])
  const ranges = requests.splice(0).flatMap((request) => rangesOf(request, bytes.length))
  t.true(ranges.length <= 8)
  t.true(ranges.reduce((sum, { start, end }) => sum + end - start, 0) < 48 * 1024)
  t.deepEqual(await feed.seek(70 + 8 * 90), [100, 0])
  requests.length = 0
  t.deepEqual(await collect(feed.createReadStream()), VALUES)
  t.true(requests.length < 30)

  const peer = await createStock(t, Stock11, key)
  connect(t, feed, peer)
  t.deepEqual(await peer.get(19_000), VALUES[19_000])
  const copy = join(folder(t), 'copy')
  t.like(await importArchive(url, copy, { key }), { key, length: 20_000 })
  t.like(await (await open(t, Feed, copy)).audit(), { corrupt: false, blocks: 20_000 })
})

test('a block costs two requests where one can have several ranges', async (t) => {
  const { key, bytes } = await archiveOf(t, VALUES)
  const handle = withRanges(bytes)
  let several = handle
  const { url, requests } = await listen(t, (request, response) =>
    (request.headers.range.includes(',') ? several : handle)(request, response)
  )
  const feed = await open(t, Feed, url, key)
  await feed.get(19_999)
  requests.length = 0
  t.deepEqual(await feed.get(12_345), VALUES[12_345])
  t.is(requests.length, 2)

  several = (_, response) => response.end(bytes)
  t.deepEqual(await feed.get(345), VALUES[345])
})

test('a loop of gets reads ahead', async (t) => {
  const { feed, requests } = await served(t)
  for (let index = 0; index < 3000; index++) await feed.get(index)
  t.true(requests.length < 50)
})

test('a URL needs the right key, and an archive behind it', async (t) => {
  const { dir, key } = await archiveOf(t, blocks(3))
  writeFileSync(join(dir, 'page'), '<!doctype html>')
  writeFileSync(join(dir, 'empty'), '')
  const { url } = await listen(t, statically(dir))
  const fails = (code, ...args) => t.throwsAsync(new Feed(...args).ready(), { code })
  await fails('BAD_ARGUMENT', url)
  await fails('BAD_ARGUMENT', 'http://[', key)
  await fails('STORAGE_CONFLICT', url, Buffer.alloc(32))
  await fails('STORAGE_EMPTY', new URL('missing', url), key)
  await fails('UNSUPPORTED_FORMAT', new URL('page', url), key)
  await fails('UNSUPPORTED_FORMAT', new URL('empty', url), key)
})

for (const saysSize of [true, false]) {
  test(`without ranges a tiny file opens, and a large one imports, size ${saysSize}`, async (t) => {
    const [tiny, large] = [await archiveOf(t, blocks(100)), await archiveOf(t, VALUES)]
    let bytes = tiny.bytes
    const { url, requests } = await listen(t, (_, response) =>
      response.writeHead(200, saysSize ? { 'content-length': bytes.length } : {}).end(bytes)
    )
    t.deepEqual(await (await open(t, Feed, url, tiny.key)).getBatch(0, 100), blocks(100))
    t.is(requests.length, 1)

    bytes = large.bytes
    const refusal = { code: 'READ_FAILED', message: /ignores range requests/ }
    await t.throwsAsync(new Feed(url, large.key).ready(), refusal)
    const dir = folder(t)
    const copy = join(dir, 'copy')
    await t.throwsAsync(importArchive(url, copy, { key: tiny.key }), { code: 'STORAGE_CONFLICT' })
    t.is(requests.length, 3)
    t.like(await importArchive(url, copy, { key: large.key }), { length: 20_000 })
    bytes[bytes.length - 1] ^= 1
    const damaged = importArchive(url, join(dir, 'other'), { key: large.key })
    await t.throwsAsync(damaged, { code: 'INVALID_ARCHIVE' })
    t.deepEqual(readdirSync(dir), ['copy'])
  })
}

const faults = {
  'cuts replies short': [
    /cut its reply short/,
    (response, bytes, { start, end }) => {
      const range = `bytes ${start}-${end - 1}/${bytes.length}`
      response.writeHead(206, { 'content-range': range, 'content-length': end - start })
      response.write(bytes.subarray(start, end - 1), () => response.destroy())
    }
  ],
  'sends another range': [
    /another range/,
    (response, bytes, { start, end }) => sendRange(response, bytes, { start: start - 1, end })
  ],
  'names no range': [/another range/, (response) => response.writeHead(206).end('x')],
  compresses: [
    /compresses/,
    (response, bytes) =>
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync(bytes))
  ],
  'stops taking ranges': [/ignores range/, (response, bytes) => response.end(bytes)],
  fails: [/answered 503/, (response) => response.writeHead(503).end()],
  'loses the file': [/answered 404/, (response) => response.writeHead(404).end()],
  'redirects for ever': [
    /redirects more/,
    (response) => response.writeHead(302, { location: '/' }).end()
  ],
  'has a new tag': [
    /has changed/,
    (response, bytes) => response.writeHead(200, { etag: '"2"' }).end(bytes)
  ],
  'has a new size': [
    /has changed/,
    (response, bytes, range) => sendRange(response, Buffer.concat([bytes, bytes]), range)
  ]
}
for (const [name, [message, answer]] of Object.entries(faults)) {
  test(`a read fails while the server ${name}`, async (t) => {
    const { feed, bytes, turn, sound } = await served(t)
    turn((request, response) => answer(response, bytes, rangesOf(request, bytes.length)[0]))
    await t.throwsAsync(feed.get(12_345), { code: 'READ_FAILED', message })
    turn(sound)
    t.deepEqual(await feed.get(12_345), VALUES[12_345])
  })
}

test('a file that changes unannounced gives no wrong block', async (t) => {
  const { feed, turn } = await served(t)
  const other = await archiveOf(t, blocks(20_000, 'BLOCK'))
  await feed.get(12_345)
  turn(withRanges(other.bytes, { etag: '"1"' }))
  for (const index of [12_340, 5000])
    await t.throwsAsync(feed.get(index), { code: 'INVALID_ARCHIVE' })
})

test('a static server says that the file has changed', async (t) => {
  const { dir, path, key } = await archiveOf(t, VALUES)
  const feed = await open(t, Feed, (await listen(t, statically(dir))).url, key)
  writeFileSync(path, (await archiveOf(t, blocks(30_000))).bytes)
  await t.throwsAsync(feed.get(12_345), { code: 'READ_FAILED', message: /has changed/ })
})

test('short ranges and a passing failure are made up for', async (t) => {
  const { feed, bytes, turn } = await served(t)
  let count = 0
  turn((request, response) => {
    const [{ start, end }] = rangesOf(request, bytes.length)
    if (count++ === 0) return response.writeHead(500).end()
    sendRange(response, bytes, { start, end: Math.min(end, start + 1000) })
  })
  t.deepEqual(await feed.get(12_345), VALUES[12_345])
})

test('a redirect is followed once, without the credentials, and again when it expires', async (t) => {
  const { key, bytes } = await archiveOf(t, VALUES)
  let token = 'one'
  const store = await listen(t, (request, response) =>
    request.url.endsWith(token)
      ? withRanges(bytes)(request, response)
      : response.writeHead(403).end()
  )
  const front = await listen(t, (_, response) =>
    response.writeHead(307, { location: `${store.url}?${token}` }).end()
  )
  const feed = await open(t, Feed, front.url.replace('//', '//user:pass@'), key)
  await feed.get(5000)
  t.deepEqual(
    front.requests.map(({ headers }) => headers.authorization),
    [`Basic ${btoa('user:pass')}`]
  )
  token = 'two'
  t.deepEqual(await feed.get(12_345), VALUES[12_345])
  t.true(store.requests.every(({ headers }) => headers.authorization === undefined))
})

test('no error repeats the credentials or the query', async (t) => {
  const answers = [
    (response) => response.writeHead(404).end(),
    (response) => response.end('junk'),
    (response) => response.destroy()
  ]
  for (const answer of answers) {
    const { url } = await listen(t, (_, response) => answer(response))
    const secret = `${url.replace('//', '//hunter2:hunter2@')}?token=hunter2#hunter2`
    const error = await t.throwsAsync(new Feed(secret, Buffer.alloc(32)).ready())
    t.true(error.message.includes(url))
    t.notRegex(inspect(error), /hunter2/)
  }
})

test('a silent server times out, before its reply or within it', async (t) => {
  const stalls = [
    () => {},
    (response) => response.writeHead(206, { 'content-range': 'bytes 0-9/10' }).write('x')
  ]
  for (const stall of stalls) {
    const { url } = await listen(t, (_, response) => stall(response))
    const feed = new Feed(url, Buffer.alloc(32), { requestTimeout: 50 })
    await t.throwsAsync(feed.ready(), { code: 'READ_FAILED', message: /silent for 50 ms/ })
  }
})

test('closing cancels the requests of a read, an audit and an opening', async (t) => {
  const { feed, turn, server, url, key } = await served(t, { requestTimeout: 0 })
  turn(() => {})
  const cancelled = (work) => t.throwsAsync(work, { code: 'REQUEST_CANCELLED' })
  const reading = [cancelled(feed.get(12_345)), cancelled(feed.audit())]
  const [, response] = await once(server, 'request')
  await Promise.all([once(response, 'close'), feed.close(), ...reading])

  const second = new Feed(url, key, { requestTimeout: 0 })
  const opening = cancelled(second.ready())
  await once(server, 'request')
  await Promise.all([second.close(), opening])
})

test('an import that is aborted midway leaves nothing', async (t) => {
  const { bytes, key, url, turn, sound } = await served(t)
  const [controller, dir] = [new AbortController(), folder(t)]
  turn((request, response) => {
    if (rangesOf(request, bytes.length)[0].end < bytes.length) return sound(request, response)
    t.is(readdirSync(dir).length, 1)
    controller.abort(new Error('enough'))
  })
  const importing = importArchive(url, join(dir, 'copy'), { key, signal: controller.signal })
  await t.throwsAsync(importing, { message: 'enough' })
  t.deepEqual(readdirSync(dir), [])
})

test('an idle feed does not keep the process alive, even if a HEAD goes unanswered', async (t) => {
  const { key, bytes } = await archiveOf(t, VALUES)
  const { url } = await listen(t, (request, response) => {
    if (request.method === 'GET') withRanges(bytes)(request, response)
  })
  const script = `import { Feed } from 'ferrocore'
    const feed = new Feed(process.argv[1], process.argv[2], { requestTimeout: 0 })
    console.log(String(await feed.get(12345)))`
  t.is(await runScript(script, [url, key.toString('hex')]), 'block 12345')
})
