// Appends, reads and peer churn over loopback TCP, at a fixed pace. It prints memory and descriptors
// as it goes, and fails unless both are flat. `npm run soak -- --minutes 2` makes it shorter.
import assert from 'node:assert/strict'
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import Hypercore from 'ferrocore'

const SAMPLES = 20
const BLOCK_BYTES = 512
const APPEND = { everyMs: 50, blocks: 10 }
const READ = { everyMs: 50, blocks: 20 }
/** Each of four kinds of visitor comes this often, and stays for most of that time. */
const VISIT_MS = 1000
/** The growth that is allowed between the second quarter of the run and the last. */
const SLACK = { heapMiB: 2, buffersMiB: 2, rssMiB: 16, descriptors: 12 }

const { values: flags } = parseArgs({
  options: { minutes: { type: 'string', default: '10' }, 'stock-peers': { type: 'string' } }
})
const blockAt = (index) => Buffer.alloc(BLOCK_BYTES, `${index} `)
const below = (limit) => Math.floor(Math.random() * limit)
const ignore = () => {}

/** Runs `step` once in each `everyMs`, until `signal` aborts. Returns how often that was. */
async function paced(everyMs, signal, step) {
  let count = 0
  for (; !signal.aborted; count++) await Promise.all([step(count), sleep(everyMs)])
  return count
}

function link(socket, stream) {
  socket.on('error', ignore).on('close', () => stream.destroy())
  stream.on('error', ignore).on('close', () => socket.destroy())
  socket.pipe(stream).pipe(socket)
  return socket
}

/** A new replica fetches a random stretch and the next new block, and hangs up in mid-download. */
async function visit({ port, length }, replica) {
  await replica.ready()
  const socket = link(connect(port, '127.0.0.1'), replica.replicate(true))
  const start = below(length)
  replica.download(start, start + 200)
  for (const index of [start, below(length), length + APPEND.blocks])
    assert.deepEqual(await replica.get(index), blockAt(index))
  replica.download(0, 2000)
  await sleep(below(20))
  socket.destroy()
  await replica.close()
}

/** A feed of promises, as `visit` uses it. */
function modern(feed) {
  return {
    ready: () => feed.ready(),
    replicate: (isInitiator) => feed.replicate(isInitiator),
    download: (start, end) => feed.download({ start, end }),
    get: (index) => feed.get(index, { timeout: 60_000 }),
    close: () => feed.close()
  }
}

async function inFolder(root, action) {
  const path = mkdtempSync(join(root, 'visitor-'))
  await action(path)
  rmSync(path, { recursive: true })
}

/** Stock has a process of its own, so that its memory and descriptors are not taken for ours. */
async function beStockPeers(root) {
  const { stocks } = await import('../__test__/support/feeds.js')
  const { Stock9, call, ram } = await import('../__test__/support/stock-9.js')
  const versions = Object.values(stocks)
  const classic = (feed) => ({
    ready: () => call(feed, 'ready'),
    replicate: (isInitiator) => feed.replicate(isInitiator, { live: true }),
    download: (start, end) => feed.download({ start, end }, ignore),
    get: (index) => call(feed, 'get', index, { timeout: 60_000 }),
    close: () => call(feed, 'close')
  })
  process.on('disconnect', () => process.exit())
  process.on('message', async ({ turn, hypercore, sleep: dat }) => {
    await Promise.all([
      visit(dat, classic(Stock9(ram, dat.key, { sparse: true }))),
      inFolder(root, (path) =>
        visit(hypercore, modern(new versions[turn % 2](path, Buffer.from(hypercore.key, 'hex'))))
      )
    ])
    process.send('done')
  })
  process.send('ready')
}

/** A writer that listens on loopback, and a replica that follows it for the whole run. */
async function publish(root, format) {
  const feed = new Hypercore(join(root, format), { format })
  await feed.append(blockAt(0))
  const server = createServer((socket) => link(socket, feed.replicate(false)))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const { port } = server.address()
  const follower = new Hypercore(join(root, `${format}-follower`), feed.key, { format })
  await follower.ready()
  follower.download()
  link(connect(port, '127.0.0.1'), follower.replicate(true))
  const address = () => ({ port, key: feed.key.toString('hex'), length: feed.length })
  return { format, feed, follower, address }
}

async function sample() {
  // The engine's objects are freed in the turn after the collection that finds them.
  for (let pass = 0; pass < 2; pass++) await sleep(10, globalThis.gc())
  const { rss, heapUsed, arrayBuffers } = process.memoryUsage()
  const mib = (bytes) => Math.round((10 * bytes) / 2 ** 20) / 10
  const descriptors = readdirSync('/dev/fd').length
  return { heapMiB: mib(heapUsed), buffersMiB: mib(arrayBuffers), rssMiB: mib(rss), descriptors }
}

/** Whether each figure is flat. Visitors come and go, so a quarter is judged by its lowest sample. */
function judge(samples) {
  const lowest = (quarter, name) =>
    Math.min(
      ...samples
        .slice((quarter * SAMPLES) / 4)
        .slice(0, SAMPLES / 4)
        .map((row) => row[name])
    )
  const verdicts = Object.entries(SLACK).map(([name, slack]) => {
    const [early, late] = [lowest(1, name), lowest(3, name)]
    const isFlat = late - early <= slack
    console.log(`${name}: ${early} to ${late}, ${isFlat ? 'flat' : `more than ${slack} higher`}`)
    return isFlat
  })
  return verdicts.every(Boolean)
}

async function soak(minutes) {
  assert(minutes > 0, '--minutes takes a number above 0')
  assert(globalThis.gc, 'Run this with node --expose-gc, or as npm run soak')
  const root = mkdtempSync(join(tmpdir(), 'ferrocore-soak-'))
  const stock = fork(new URL(import.meta.url), ['--stock-peers', root])
  process.on('exit', () => stock.kill() && rmSync(root, { recursive: true, maxRetries: 5 }))
  stock.on('exit', () => assert.fail('the stock peers have failed'))
  await once(stock, 'message')
  const [hypercore, dat] = [await publish(root, 'hypercore'), await publish(root, 'sleep')]

  // A visitor waits for a new block, so appends go on until the last one has left.
  const [running, appending] = [new AbortController(), new AbortController()]
  const appends = [hypercore, dat].map(({ feed }) =>
    paced(APPEND.everyMs, appending.signal, () =>
      feed.append(Array.from({ length: APPEND.blocks }, (_, i) => blockAt(feed.length + i)))
    )
  )
  const reads = [hypercore, dat].map(({ feed, follower }) =>
    paced(READ.everyMs, running.signal, async (turn) => {
      const start = below(feed.length)
      const end = Math.min(start + READ.blocks, feed.length)
      const blocks = await (turn % 2 ? feed : follower).getBatch(start, end)
      blocks.forEach((block, i) => assert.deepEqual(block, blockAt(start + i)))
    })
  )
  const visits = [hypercore, dat].map(({ format, feed, address }) =>
    paced(VISIT_MS, running.signal, () =>
      inFolder(root, (path) => visit(address(), modern(new Hypercore(path, feed.key, { format }))))
    )
  )
  const stockVisits = paced(VISIT_MS, running.signal, (turn) => {
    stock.send({ turn, hypercore: hypercore.address(), sleep: dat.address() })
    return once(stock, 'message')
  })

  const [samples, started] = [[], performance.now()]
  const print = (cells) => console.log(cells.map((cell) => `${cell}`.padStart(12)).join(''))
  print(['seconds', 'blocks', ...Object.keys(SLACK)])
  while (samples.length < SAMPLES) {
    await sleep(started + ((samples.length + 1) * minutes * 60_000) / SAMPLES - performance.now())
    samples.push(await sample())
    const seconds = Math.round((performance.now() - started) / 1000)
    print([seconds, hypercore.feed.length + dat.feed.length, ...Object.values(samples.at(-1))])
  }

  running.abort()
  const sum = async (counts) => (await Promise.all(counts)).reduce((all, count) => all + count)
  const [read, ours, theirs] = [await sum(reads), await sum(visits), 2 * (await stockVisits)]
  appending.abort()
  console.log(
    `${await sum(appends)} appends, ${read} reads, ${ours} visits of ours, ${theirs} of stock`
  )
  for (const { feed, follower } of [hypercore, dat]) {
    await follower.download({ end: feed.length }).done()
    assert(!(await follower.audit()).corrupt, 'a follower is damaged')
  }
  process.exit(judge(samples) ? 0 : 1)
}

if (flags['stock-peers']) await beStockPeers(flags['stock-peers'])
else await soak(Number(flags.minutes))
