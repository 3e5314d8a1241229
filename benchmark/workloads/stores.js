// Many feeds in one store: through Corestore 7 on either Hypercore, and through the archive server.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { mkdir, open, writeFile } from 'node:fs/promises'
import { connect } from 'node:net'
import { checkBlock, fill } from './blocks.js'
import { join, listen } from './network.js'

/** How many feeds are worked on at once. */
const WIDTH = 64

export async function forEach(count, action) {
  let next = 0
  const work = async () => {
    while (next < count) await action(next++)
  }
  await Promise.all(Array.from({ length: WIDTH }, work))
}

/** Only Ferrocore is given options, and takes them through its `Store`. */
const openCorestore = ({ Hypercore, extra: [Corestore], folder, options }) =>
  new Corestore(options ? new Hypercore.Store(folder, options) : folder)

async function writeFeeds(job) {
  const store = openCorestore(job)
  const keys = []
  await forEach(job.count, async (number) => {
    const core = store.get({ name: `feed ${number}` })
    await fill(core, { ...job, count: job.blocks })
    keys[number] = core.key.toString('hex')
    await core.close()
  })
  await store.close()
  return keys
}

async function readFeeds(job) {
  const store = openCorestore(job)
  await forEach(job.count, async (number) => {
    const core = store.get({ name: `feed ${number}` })
    for (let index = 0; index < job.blocks; index++) {
      checkBlock(await core.get(index, { wait: false }), index, job.size)
    }
    await core.close()
  })
  await store.close()
}

/** The least that the layout asks of the file system: a folder of four files, each synced once. */
function writeBareFolders({ count, folder, blocks, size }) {
  const bytes = randomBytes(blocks * size)
  return forEach(count, async () => {
    const id = randomBytes(32).toString('hex')
    const path = `${folder}/cores/${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`
    await mkdir(path, { recursive: true })
    for (const name of ['oplog', 'tree', 'data', 'bitfield']) {
      await writeFile(`${path}/${name}`, bytes, { flush: true })
    }
    const directory = await open(path)
    await directory.sync()
    await directory.close()
  })
}

/** Each reader has a connection of its own, and fetches a whole feed of its own. */
const readers = {
  needs: ['corestore'],
  async prepareServed(job) {
    writeFileSync(`${job.folder}.keys`, (await writeFeeds(job)).join())
  },
  async serve(job) {
    const port = await (job.implementation === 'ferrocore' ? serveOurs : serveStock)(job)
    const before = process.cpuUsage()
    process.on('message', () => {
      const { user, system } = process.cpuUsage(before)
      const serverPeakMiB = process.resourceUsage().maxRSS / 1024
      process.send({ serverSeconds: (user + system) / 1e6, serverPeakMiB })
    })
    return { port, key: readFileSync(`${job.folder}.keys`, 'utf8'), reportsAgain: true }
  },
  async run(job) {
    const store = openCorestore(job)
    const fetchFeed = async (key) => {
      const core = store.get(Buffer.from(key, 'hex'))
      await core.ready()
      const socket = join(core.replicate(true), connect(job.port, '127.0.0.1'))
      await core.download({ start: 0, end: job.blocks }).done()
      checkBlock(await core.get(job.blocks - 1), job.blocks - 1, job.size)
      assert.equal(core.contiguousLength, job.blocks)
      socket.destroy()
    }
    await Promise.all(job.key.split(',').map(fetchFeed))
    await store.close()
  }
}

async function serveOurs({ folder }) {
  const { serve } = await import('ferrocore/server')
  return (await serve(folder)).address.port
}

async function serveStock(job) {
  const store = openCorestore(job)
  await store.ready()
  return listen((socket) => join(store.replicate(false), socket))
}

const feeds = {
  needs: ['corestore'],
  hasManyFiles: true,
  count: 5000,
  blocks: 10,
  batch: 10,
  size: 256
}

export default {
  'feeds-write': {
    ...feeds,
    title: 'Create and write 5,000 feeds',
    run: async (job) => void (await writeFeeds(job)),
    check: readFeeds
  },
  'bare-folders': { ...feeds, needs: [], run: writeBareFolders },
  'feeds-read': {
    ...feeds,
    title: 'Reopen and read them',
    prepare: async (job) => void (await writeFeeds(job)),
    run: readFeeds
  },
  'readers-clone': {
    ...readers,
    count: 100,
    blocks: 1024,
    batch: 256,
    size: 4096,
    title: 'Serve 100 concurrent readers'
  }
}
