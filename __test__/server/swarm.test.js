// Hyperswarm, on a test network that exists only on the loopback interface.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import test from 'ava'
import crypto from 'hypercore-crypto'
import createTestnet from 'hyperdht/testnet.js'
import Hyperswarm from 'hyperswarm'
import { createSwarm } from '../../dist/network/swarm.js'
import { Announcer } from '../../dist/server/announcer.js'
import { copied } from '../cli/peers.js'
import { blocksIn, failed, launch, place, run, start as startCommand } from '../cli/processes.js'
import { blocks, create, folder } from '../support/feeds.js'
import { addFeed, eventually, hex, openStore, start, storeOf } from './servers.js'

async function testnet(t, port) {
  const network = await createTestnet(3, { host: '127.0.0.1', port })
  t.teardown(() => network.destroy())
  const node = `127.0.0.1:${network.bootstrap[0].port}`
  const isAnnounced = async (discoveryKey) => {
    for await (const { peers } of network.nodes[0].lookup(discoveryKey))
      if (peers.length) return true
    return false
  }
  const flags = ['--swarm', '--bootstrap', node]
  return { ...network, swarm: { swarm: true, bootstrap: [node] }, flags, isAnnounced }
}

async function silentNode(t) {
  const socket = createSocket('udp4').bind(0, '127.0.0.1')
  t.teardown(() => socket[Symbol.asyncDispose]())
  await once(socket, 'listening')
  return socket
}

test.serial(
  'every stored feed is announced without being opened, and clone finds it',
  async (t) => {
    const { swarm, flags } = await testnet(t)
    const { dir, keys } = await storeOf(t, ...Array.from({ length: 40 }, (_, i) => blocks(i + 1)))
    const store = await openStore(t, {}, dir)
    const server = await start(t, store, swarm)
    t.like(await server.logs('announced'), { feeds: 40, failed: 0 })
    t.is(store.openFeeds.size, 0)

    const copy = place(t)
    const clone = (...args) => run(t, ['clone', hex(keys[39]), copy, ...flags, ...args])
    t.regex((await clone('--start', 10, '--end', 12)).stderr, /^Cloned 2 of 40 blocks/)
    t.deepEqual((await blocksIn(t, copy)).filter(Boolean), blocks(12).slice(10))
    t.like(await clone(), { status: 0 })
    t.deepEqual(await blocksIn(t, copy), blocks(40))
  }
)

test.serial('a feed that is added is announced, and a live clone follows it', async (t) => {
  const [{ swarm, flags, isAnnounced }, store] = [await testnet(t), await openStore(t)]
  await (await start(t, store, swarm)).logs('announced')
  const [feed, copy] = [await addFeed(store, blocks(2)), place(t)]
  await eventually(() => isAnnounced(feed.discoveryKey))
  const live = startCommand(t, 'clone', feed.id, copy, ...flags, '--live')
  await live.shows('stderr', /Following the swarm/)
  await feed.append('block 2')
  await copied(feed, 3)
  t.like(await live.stop('SIGINT'), { status: 0 })
  t.deepEqual(await blocksIn(t, copy), blocks(3))
})

test.serial('a mirror finds an origin that comes later, and again after it restarts', async (t) => {
  const [{ swarm }, feed] = [await testnet(t), await create(t)]
  await feed.append(blocks(5))
  const mirror = await start(t, folder(t), { ...swarm, mirror: [feed.key] })
  await mirror.logs('announced')
  const origin = await start(t, feed, swarm)
  t.like(await mirror.logs('mirror-synced'), { length: 5 })
  await origin.close()
  await feed.append('later')
  await start(t, feed, swarm)
  await copied(feed, 6)
})

test.serial('announcements are renewed', async (t) => {
  const [controller, topic] = [new AbortController(), Buffer.alloc(32, 1)]
  const announced = []
  const announce = (given) => ({ finished: async () => announced.push(given) })
  const swarm = { listen: async () => {}, server: {}, dht: { announce } }
  const source = { watchAdded() {}, discoveryKeys: async () => topic }
  const report = () => announced.length === 3 && controller.abort()
  await new Announcer(swarm, source, report, controller.signal).run(1)
  t.deepEqual(announced, [topic, topic, topic])
})

test.serial('a round with failures is repeated no later than one without', async (t) => {
  const controller = new AbortController()
  const swarm = { listen: () => Promise.reject(new Error('no network')) }
  const source = { watchAdded() {}, discoveryKeys: async () => Buffer.alloc(32) }
  const failures = []
  const report = (_, { failed }) => failures.push(failed) === 3 && controller.abort()
  const running = new Announcer(swarm, source, report, controller.signal).run(0)
  // Timers fire in the order of their times, and the first wait after a failure is 5 s.
  for (let turn = 0; turn < 10; turn++) await sleep(1)
  controller.abort()
  await running
  t.deepEqual(failures, [1, 1, 1])
})

test.serial('closing flushes and frees the store before it waits for the swarm', async (t) => {
  const [{ swarm }, dir] = [await testnet(t), folder(t)]
  const server = await start(t, dir, { ...swarm, mirror: [] })
  const { destroy } = Hyperswarm.prototype
  t.teardown(() => (Hyperswarm.prototype.destroy = destroy))
  let reopening = null
  Hyperswarm.prototype.destroy = function () {
    reopening = openStore(t, {}, dir)
    return reopening.finally(() => destroy.call(this))
  }
  await server.close()
  await t.notThrowsAsync(reopening)
})

test('servers that have gone are all dialled at once, so that none delays a live one', async (t) => {
  const [{ nodes, bootstrap }, silent] = [await testnet(t), await silentNode(t)]
  const [topic, relay] = [Buffer.alloc(32, 1), { host: '127.0.0.1', port: silent.address().port }]
  for (let i = 0; i < 12; i++) await nodes[0].announce(topic, crypto.keyPair(), [relay]).finished()
  const swarm = createSwarm(bootstrap)
  t.teardown(() => swarm.destroy())
  await swarm.join(topic, { server: false }).flushed()
  t.is(swarm.stats.connects.client.attempted, 12)
})

test('a clone says when no peer has the feed, and leaves no folder', async (t) => {
  const [{ flags }, dir] = [await testnet(t), place(t)]
  const result = await run(t, ['clone', 'ab'.repeat(32), dir, ...flags, '--timeout', 0.5])
  failed(t, result, 'FEED_NOT_FOUND')
  t.false(existsSync(dir))
})

test('a swarm that does not answer fails a clone', async (t) => {
  const node = `127.0.0.1:${(await silentNode(t)).address().port}`
  const result = await run(t, ['clone', 'ab'.repeat(32), place(t), '--swarm', '--bootstrap', node])
  failed(t, result, 'SWARM_UNREACHABLE')
})

test('a server that starts before its swarm says so, serves on, and is found later', async (t) => {
  const [silent, feed] = [await silentNode(t), await create(t)]
  const { port } = silent.address()
  await feed.append(blocks(2))
  const server = await start(t, feed, { swarm: true, bootstrap: [`127.0.0.1:${port}`], http: 0 })
  await server.logs('swarm-unreachable')
  t.is((await fetch(`${server.url}/health`)).status, 200)
  await once(silent.close(), 'close')
  const { swarm } = await testnet(t, port)
  const mirror = await start(t, folder(t), { ...swarm, mirror: [feed.key] })
  t.like(await mirror.logs('mirror-synced'), { length: 2 })
})

test('the testnet demonstration outlives its origin and a mirror', async (t) => {
  const script = fileURLToPath(new URL('../../scripts/testnet.js', import.meta.url))
  const { status, stdout, stderr } = await launch(t, process.execPath, [script]).done
  t.is(status, 0, stderr)
  t.regex(stdout, /Killed the origin and mirror 1[^]*new stock reader got all 400 blocks/)
})
