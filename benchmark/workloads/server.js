// What `ferrocore serve` takes of a machine. It runs as a command, and is measured from outside.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { get } from 'node:http'
import { connect } from 'node:net'
import { createInterface } from 'node:readline'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { checkBlock, fill, large } from './blocks.js'
import { join } from './network.js'
import { forEach } from './stores.js'

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
/** How long the server is left alone before its memory is read. */
const SETTLE_MS = 3000

/** The same in every process, so that a reader can name the feeds without being told. */
const keyPairOf = ({ extra: [crypto] }, number) =>
  crypto.keyPair(crypto.hash(Buffer.from(`${number}`)))
const keyOf = (job, number) => job.Hypercore.key(keyPairOf(job, number).publicKey)

async function writeStore(job) {
  const { Feed, Store } = job.Hypercore
  const store = new Store(job.folder, { durability: 'none' })
  await forEach(job.count, async (number) => {
    const feed = new Feed(store, { keyPair: keyPairOf(job, number) })
    await fill(feed, { ...job, count: job.blocks })
    await feed.close()
  })
  await store.close()
}

/** Gives the function that runs `use` on a server of the job's store. */
function served(use) {
  return async (job) => {
    const startedAt = performance.now()
    const args = [CLI, 'serve', job.folder, '--http', '0']
    const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'ignore'] })
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
    const [address, url] = [(await lines.next()).value, (await lines.next()).value]
    const readyMs = performance.now() - startedAt
    const metric = async (name) =>
      Number(new RegExp(`^${name} (.*)`, 'm').exec(await (await fetch(`${url}/metrics`)).text())[1])
    const memory = () => sleep(SETTLE_MS).then(() => metric('process_resident_memory_bytes'))
    const dial = (replicable) =>
      join(replicable.replicate(true), connect(Number(address.split(':')[1]), '127.0.0.1'))
    try {
      return await use(job, { url, readyMs, metric, memory, dial })
    } finally {
      child.kill()
      await once(child, 'exit')
    }
  }
}

function replicaOf(job, number, storage = new job.Hypercore.MemoryStorage()) {
  return new job.Hypercore.Feed(storage, keyOf(job, number))
}

async function start(job, { readyMs, memory, dial }) {
  const idleMiB = (await memory()) / 2 ** 20
  const reader = replicaOf(job, job.count - 1)
  dial(reader)
  checkBlock(await reader.get(0), 0, job.size)
  return { readyMs, idleMiB }
}

/** One peer follows every feed. */
async function openFeeds(job, { metric, memory, dial }) {
  const before = await memory()
  const store = new job.Hypercore.Store(new job.Hypercore.MemoryStorage())
  dial(store)
  await forEach(job.count, async (number) =>
    checkBlock(await replicaOf(job, number, store).get(0), 0, job.size)
  )
  assert.equal(await metric('ferrocore_open_feeds'), job.count)
  return { eachKiB: ((await memory()) - before) / job.count / 1024 }
}

/** Many peers follow one feed. */
async function connections(job, { metric, memory, dial }) {
  const before = await memory()
  await forEach(job.peers, async () => {
    const reader = replicaOf(job, 0)
    dial(reader)
    checkBlock(await reader.get(0), 0, job.size)
  })
  assert.equal(await metric('ferrocore_connections{transport="tcp"}'), job.peers)
  return { eachKiB: ((await memory()) - before) / job.peers / 1024 }
}

async function download(job, { url }) {
  const startedAt = performance.now()
  await forEach(job.count, async (number) => {
    const [reply] = await once(
      get(`${url}/feeds/${keyOf(job, number).toString('hex')}/bytes`),
      'response'
    )
    let received = 0
    for await (const chunk of reply) received += chunk.length
    assert.equal(received, job.blocks * job.size)
  })
  return { seconds: (performance.now() - startedAt) / 1000 }
}

const tiny = { needs: ['hypercore-crypto'], prepare: writeStore, blocks: 1, batch: 1, size: 256 }

export default {
  'server-start': { ...tiny, count: 100_000, run: served(start) },
  'server-feeds': { ...tiny, count: 10_000, run: served(openFeeds) },
  'server-peers': { ...tiny, count: 1, peers: 1000, run: served(connections) },
  'server-http': { ...tiny, ...large, count: 16, blocks: 512, run: served(download) }
}
