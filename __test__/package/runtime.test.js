import test from 'ava'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { inspect } from 'node:util'
import { Worker } from 'node:worker_threads'
import Hypercore, { Feed, Store } from 'ferrocore'
import { blocks, create, folder, open } from '../support/feeds.js'
import { runScript } from '../support/scripts.js'

const require = createRequire(import.meta.url)

test('require gives the same classes as import', async (t) => {
  t.is(require('ferrocore'), Hypercore)
  const { Feed: RequiredFeed, Store: RequiredStore } = require('ferrocore')
  t.deepEqual([RequiredFeed, RequiredStore, (await create(t)) instanceof Feed], [Feed, Store, true])
  t.is(require('ferrocore/errors').BLOCK_NOT_AVAILABLE().code, 'BLOCK_NOT_AVAILABLE')
  t.truthy(require('ferrocore/messages').wire.data)
  await t.throwsAsync((await create(t)).get(-1), { instanceOf: require('ferrocore/errors') })
})

test('Hypercore has the mark by which Hyperbee 1 knows to use its promises', async (t) => {
  t.true((await open(t, Hypercore, folder(t)))[Symbol.for('hypercore.promises')])
})

test('printing a feed does not show its secret key', async (t) => {
  t.notRegex(inspect(await create(t), { depth: 9 }), /secret|Buffer/i)
})

test('pending work keeps the process alive, and an idle feed does not', async (t) => {
  const script = `
    import { Feed } from 'ferrocore'
    new Feed(process.argv[1]).append(Buffer.alloc(8 << 20)).then(({ length }) => console.log(length))`
  t.is(await runScript(script, [folder(t)]), '1')
})

test('a loop of quick awaits lets timers run', async (t) => {
  const feed = await create(t)
  await feed.append(blocks(10))
  for (const step of [() => feed.get(3), () => feed.append('a'), () => feed.seek(9)]) {
    const timer = { hasFired: false }
    setTimeout(() => (timer.hasFired = true), 1)
    while (!timer.hasFired) await step()
  }
  t.pass()
})

test('a worker thread can use a feed, and be terminated in the middle of it', async (t) => {
  const path = folder(t)
  for (const storage of ['workerData', "require('random-access-memory')"]) {
    const worker = new Worker(
      `
      const { parentPort, workerData } = require('node:worker_threads')
      const feed = new (require('ferrocore'))(${storage})
      ;(async () => {
        for (;;) parentPort.postMessage(await feed.append([Buffer.alloc(1 << 20), 'a']))
      })()`,
      { eval: true, workerData: path }
    )
    t.like(await once(worker, 'message'), [{ length: 2 }])
    await worker.terminate()
  }
  // The lock goes with the worker's last write, which may outlast the worker.
  const reopen = () =>
    open(t, Feed, path).catch((error) =>
      error.code === 'ELOCKED' ? reopen() : Promise.reject(error)
    )
  t.false((await (await reopen()).audit()).corrupt)
})
