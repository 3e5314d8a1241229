import test from 'ava'
import { getEventListeners } from 'node:events'
import Hypercore from 'ferrocore'
import { create } from '../support/feeds.js'

const KEY = Buffer.alloc(32, 7)
const calls = {
  get: (feed, options) => feed.get(3, options),
  getBatch: (feed, options) => feed.getBatch(0, 3, options),
  seek: (feed, options) => feed.seek(3, options),
  treeHash: (feed, options) => feed.treeHash(3, options),
  update: (feed, options) => feed.update(options),
  download: (feed, options) => feed.download({ end: 3, ...options }).done()
}

async function waiting(t, name, options) {
  const feed = await create(t, KEY)
  feed.findingPeers()
  const result = calls[name](feed, options)
  while (feed.activeRequests.length === 0) await new Promise(setImmediate)
  return { feed, result }
}

for (const name of Object.keys(calls)) {
  const isOptional = name === 'update' || name === 'download'

  test(`a signal aborts ${name}, and leaves nothing behind`, async (t) => {
    const controller = new AbortController()
    const { feed, result } = await waiting(t, name, { signal: controller.signal })
    const reason = new Error('enough')
    controller.abort(reason)
    await t.throwsAsync(result, { is: reason })
    await t.throwsAsync(calls[name](feed, { signal: controller.signal }), { is: reason })
    t.deepEqual([feed.activeRequests, getEventListeners(controller.signal, 'abort')], [[], []])
  })

  test(`closing settles ${name}`, async (t) => {
    const { feed, result } = await waiting(t, name)
    const outcome = result.catch((error) => error.code)
    await feed.close()
    t.is(await outcome, isOptional ? false : 'REQUEST_CANCELLED')
  })

  if (isOptional) continue
  test(`${name} times out`, async (t) => {
    await t.throwsAsync(calls[name](await create(t, KEY), { timeout: 1 }), {
      code: 'REQUEST_TIMEOUT'
    })
    await t.throwsAsync(calls[name](await create(t, KEY, { timeout: 1 })), {
      code: 'REQUEST_TIMEOUT'
    })
  })
}

test('close passes its error to those who wait', async (t) => {
  const { feed, result } = await waiting(t, 'get')
  const error = new Error('shutting down')
  await Promise.all([t.throwsAsync(result, { is: error }), feed.close({ error })])
})

test('a get that is closed under in the same tick is told so', async (t) => {
  const feed = await create(t)
  await Promise.all([t.throwsAsync(feed.get(0), { code: 'SESSION_CLOSED' }), feed.close()])
})

test("a caller's own list cancels its calls, and no others", async (t) => {
  const activeRequests = []
  const { feed, result } = await waiting(t, 'get', { activeRequests })
  const other = feed.get(3).catch((error) => error.message)
  Hypercore.destroyRequests(activeRequests)
  await t.throwsAsync(result, { code: 'REQUEST_CANCELLED' })
  await t.throwsAsync(feed.get(4, { activeRequests }), { code: 'REQUEST_CANCELLED' })
  await feed.close({ error: new Error('later') })
  t.is(await other, 'later')
})

test('a local append ends the wait for its block', async (t) => {
  const feed = await create(t, { onwait: () => feed.append('here') })
  t.is(`${await feed.get(0)}`, 'here')
  t.is(feed.waits, 1)
})

test('update waits until the search for peers is over', async (t) => {
  const feed = await create(t, KEY)
  t.false(await feed.update({ wait: true }))
  const done = feed.findingPeers()
  let isOver = false
  const updated = feed.update().then((result) => [result, isOver])
  await new Promise(setImmediate)
  isOver = true
  done()
  t.deepEqual(await updated, [false, true])
})

test('a timeout too long for a timer does not end the wait at once', async (t) => {
  const feed = await create(t)
  const patient = feed.get(0, { timeout: 2 ** 32 })
  await t.throwsAsync(feed.get(0, { timeout: '20' }), { code: 'REQUEST_TIMEOUT' })
  await t.throwsAsync(feed.get(0, { timeout: 'soon' }), { code: 'BAD_ARGUMENT' })
  await feed.append('block')
  t.is(String(await patient), 'block')
})
