import test from 'ava'
import c from 'compact-encoding'
import crypto from 'hypercore-crypto'
import { Feed, MemoryStorage } from 'ferrocore'
import { blocks, create, folder, open } from '../support/feeds.js'

test('blocks come back as they were appended', async (t) => {
  const feed = await open(t, Feed, folder(t))
  t.deepEqual(await feed.append('one'), { length: 1, byteLength: 3 })
  t.deepEqual(await feed.append([Buffer.from('two'), Uint8Array.of(3)]), {
    length: 3,
    byteLength: 7
  })
  t.deepEqual(await feed.getBatch(0, 3), [Buffer.from('one'), Buffer.from('two'), Buffer.of(3)])
  t.true(await feed.has(0, 3))
  t.false(await feed.has(0, 4))
  t.is(await feed.get(3, { wait: false }), null)
  t.deepEqual(await feed.getBatch(2, 4, { wait: false }), [Buffer.of(3), null])
})

test('a zero-length block is a block like any other', async (t) => {
  const feed = await create(t)
  await feed.append(['', 'a', '', ''])
  t.deepEqual(await feed.get(0), Buffer.alloc(0))
  t.deepEqual((await feed.getBatch(0, 4)).map(String), ['', 'a', '', ''])
})

test('one append takes 200,000 blocks', async (t) => {
  const feed = await create(t, { valueEncoding: 'utf-8' })
  await feed.append(Array.from({ length: 200_000 }, (_, index) => `#${index}`))
  const values = await feed.getBatch(0, 200_000)
  t.true(values.length === 200_000 && values.every((value, index) => value === `#${index}`))
})

test('small and large blocks mix in one batch', async (t) => {
  const feed = await create(t)
  const batch = [1, 5000, 0, 70_000, 3, 4, 2 << 20, 4095].map((size, fill) =>
    Buffer.alloc(size, fill)
  )
  await feed.append(batch)
  for (const [index, block] of batch.entries()) t.true(block.equals(await feed.get(index)))
  t.false((await feed.audit()).corrupt)
})

test('appends that queue up keep their order and each get their own result', async (t) => {
  const feed = await create(t)
  let events = 0
  feed.on('append', () => events++)
  const results = await Promise.all([
    feed.append('a'),
    feed.append(['bb', 'cc']),
    feed.append('refused', { maxLength: 3 }),
    feed.append([]),
    feed.append('d')
  ])
  t.deepEqual(
    results.map(({ length, byteLength }) => [length, byteLength]),
    [
      [1, 1],
      [3, 5],
      [3, 5],
      [3, 5],
      [4, 6]
    ]
  )
  t.is(events, 3)
})

test('an append that was asked for before close is kept', async (t) => {
  const path = folder(t)
  const feed = new Feed(path)
  const appended = feed.append('kept')
  await feed.close()
  t.is((await appended).length, 1)
  t.is((await open(t, Feed, path)).length, 1)
})

test('a block over 15 MiB is refused with its whole batch', async (t) => {
  const feed = await create(t)
  await t.throwsAsync(feed.append(['a', Buffer.alloc(15 * 2 ** 20 + 1)]), { code: 'BAD_ARGUMENT' })
  t.is(feed.length, 0)
  t.is((await feed.append(Buffer.alloc(15 * 2 ** 20))).length, 1)
})

test('bad input gets a coded error and changes nothing', async (t) => {
  const feed = await create(t)
  await feed.append('a')
  for (const value of [null, undefined, 7, {}])
    await t.throwsAsync(feed.append(value), { code: 'BAD_ARGUMENT' })
  for (const index of [-1, 0.5, NaN, '0', null, 2 ** 53]) {
    for (const method of ['get', 'has', 'seek', 'clear', 'truncate']) {
      await t.throwsAsync(feed[method](index), { code: 'ERR_ASSERTION' }, `${method}(${index})`)
    }
  }
  await t.throwsAsync(feed.truncate(2), { code: 'INVALID_OPERATION' })
  await t.throwsAsync(feed.append('b', { keyPair: crypto.keyPair() }), {
    code: 'BAD_ARGUMENT',
    message: /Public key is not a declared signer/
  })
  await t.throwsAsync(feed.append('b', { signature: Buffer.alloc(68) }), {
    code: 'INVALID_SIGNATURE'
  })
  t.like(await feed.info(), { length: 1, contiguousLength: 1, fork: 0 })
})

test('bad options are named', async (t) => {
  const mismatched = {
    publicKey: crypto.keyPair().publicKey,
    secretKey: crypto.keyPair().secretKey
  }
  for (const [options, message] of [
    [{ durability: 'always' }, /durability/],
    [{ hash: 'md5' }, /hash/],
    [{ keyPair: mismatched }, /secret key/],
    [{ hash: 'blake3', compat: true }, /BLAKE2b/],
    [{ encryption: { key: 'text' } }, /encryption key/],
    [{ valueEncoding: {} }, /encoding/]
  ]) {
    await t.throwsAsync(new Feed(folder(t), options).ready(), { code: 'BAD_ARGUMENT', message })
  }
  await t.throwsAsync(new Feed().ready(), { code: 'BAD_ARGUMENT', message: /storage/ })
  for (const key of ['abc', Buffer.alloc(31), 'z'.repeat(64), 7]) {
    t.throws(() => new Feed(folder(t), key), { code: 'BAD_ARGUMENT' })
  }
})

test('a key may be hex in either case, z-base-32 or a link', async (t) => {
  const { key, id } = await create(t)
  const hex = key.toString('hex')
  for (const text of [
    hex,
    hex.toUpperCase(),
    id,
    `hyper://${id}/a?b`,
    `dat://${hex}+4/`,
    ` pear://0.12.${id}\n`
  ]) {
    t.deepEqual((await open(t, Feed, new MemoryStorage(), text)).key, key)
  }
})

test('without the secret key nothing can be written', async (t) => {
  const writer = await create(t)
  const reader = await create(t, writer.key)
  t.false(reader.writable)
  await t.throwsAsync(reader.append('a'), { code: 'SESSION_NOT_WRITABLE' })
  await t.throwsAsync(reader.truncate(0), { code: 'SESSION_NOT_WRITABLE' })
  await t.throwsAsync(
    create(t, { writable: false }).then((feed) => feed.append('a')),
    { code: 'SESSION_NOT_WRITABLE' }
  )
})

test('values go through named, compact and plain encodings', async (t) => {
  const reversed = {
    encode: (text) => Buffer.from(text).toReversed(),
    decode: (block) => `${Buffer.from(block.toReversed())}`
  }
  for (const [valueEncoding, value] of [
    ['json', { a: [1] }],
    ['utf-8', 'é'],
    ['hex', 'ff00'],
    [c.uint, 70_000],
    [reversed, 'abc']
  ]) {
    const feed = await create(t, { valueEncoding })
    await feed.append(value)
    t.deepEqual(await feed.get(0), value)
    t.true(Buffer.isBuffer(await feed.get(0, { valueEncoding: 'binary' })))
  }
  const joined = await create(t, { encodeBatch: (values) => [Buffer.from(values.join('-'))] })
  await joined.append(['a', 'b'])
  t.is(await joined.get(0, { valueEncoding: 'utf-8' }), 'a-b')
  await t.throwsAsync(joined.get(0, { valueEncoding: 'json' }), { code: 'DECODING_ERROR' })
})

test('a buffer that changes during its append is stored as it was hashed', async (t) => {
  const feed = await create(t)
  const shared = new Uint8Array(new SharedArrayBuffer(4 << 20))
  const scribble = setInterval(() => shared.fill(shared[0] + 1), 0)
  for (let round = 0; round < 8; round++) await feed.append([shared, shared])
  clearInterval(scribble)
  const moved = new Uint8Array(10)
  const appended = feed.append([moved, 'after'])
  structuredClone(moved, { transfer: [moved.buffer] })
  await appended
  t.like(await feed.audit(), { corrupt: false, blocks: 18 })
})

test('a small block does not pin a large buffer', async (t) => {
  const feed = await create(t)
  await feed.append(blocks(50_000))
  t.true((await feed.get(7)).buffer.byteLength <= 64 * 1024)
  t.true((await feed.getBatch(0, 50_000)).every(({ buffer }) => buffer.byteLength <= 64 * 1024))
})

test('a closed handle says so', async (t) => {
  const feed = await create(t)
  await feed.append('a')
  await feed.close()
  for (const call of [
    feed.get(0),
    feed.append('b'),
    feed.seek(0),
    feed.clear(0),
    feed.flush(),
    feed.audit()
  ]) {
    await t.throwsAsync(call, { code: 'SESSION_CLOSED' })
  }
  t.throws(() => feed.session(), { code: 'SESSION_CLOSED' })
})

test('a Feed refuses the options that it would otherwise have to ignore', (t) => {
  for (const [options, message] of [
    [{ encryptionKey: Buffer.alloc(32) }, /encryption: \{ key \}/],
    [{ encryption: { key: undefined } }, /missing or empty/],
    [{ encryption: Buffer.alloc(0) }, /missing or empty/],
    [{ name: 'log' }, /Corestore/],
    [{ valueEncoding: 'jsn' }, /'jsn'/]
  ])
    t.throws(() => new Feed(new MemoryStorage(), options), { code: 'BAD_ARGUMENT', message })
})

test('a value that does not fit its encoding is a bad argument', async (t) => {
  for (const [valueEncoding, value] of Object.entries({ 'utf-8': {}, json: 1n })) {
    const feed = await open(t, Feed, new MemoryStorage(), { valueEncoding })
    await t.throwsAsync(feed.append(value), { code: 'BAD_ARGUMENT' })
  }
})

test('a batch too long for any array is refused', async (t) => {
  const batch = (await create(t)).getBatch(0, Number.MAX_SAFE_INTEGER, { wait: false })
  await t.throwsAsync(batch, { code: 'BAD_ARGUMENT', message: /stream/ })
})

test('only a Hypercore takes a truncation without a length for one to 0', async (t) => {
  const [feed, core] = [await open(t, Feed, new MemoryStorage()), await create(t)]
  await Promise.all([feed.append('kept'), core.append('dropped')])
  await t.throwsAsync(feed.truncate(), { code: 'ERR_ASSERTION' })
  await core.truncate()
  t.deepEqual([feed.length, core.length], [1, 0])
})
