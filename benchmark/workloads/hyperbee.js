// Unmodified Hyperbee on each implementation.
import assert from 'node:assert/strict'
import { checkBlock, randomBlocks, scattered } from './blocks.js'

const keyOf = (index) => `key/${String(index).padStart(8, '0')}`

async function withBee({ open, extra: [Hyperbee] }, use) {
  const bee = new Hyperbee(await open(), { keyEncoding: 'utf-8' })
  await bee.ready()
  await use(bee)
  await bee.close()
}

function putAll(job) {
  const { count, size } = job
  const [value] = randomBlocks(1, size)
  return withBee(job, async (bee) => {
    for (let step = 0; step < count; step++) {
      value.writeUInt32LE(scattered(step, count))
      await bee.put(keyOf(scattered(step, count)), value)
    }
  })
}

function getAll(job, reads = job.count) {
  return withBee(job, async (bee) => {
    assert.equal(bee.version, job.count + 1)
    for (let step = 0; step < reads; step++) {
      const index = (step * 7919) % job.count
      checkBlock((await bee.get(keyOf(index))).value, index, job.size)
    }
  })
}

/** What Hyperbee alone costs: every block is in an array before the clock starts. */
async function getAllFromMemory(job) {
  const core = await job.open()
  const blocks = []
  for await (const block of core.createReadStream()) blocks.push(block)
  await core.close()
  job.Hypercore.prototype.get = async (index, { valueEncoding }) =>
    valueEncoding.decode(blocks[index])
  const start = performance.now()
  await getAll(job)
  return { seconds: (performance.now() - start) / 1000 }
}

const bee = { needs: ['hyperbee'], count: 3000, size: 256 }

export default {
  'bee-put': { ...bee, run: putAll, check: (job) => getAll(job, 200), title: 'Hyperbee put' },
  'bee-get': { ...bee, prepare: putAll, run: (job) => getAll(job), title: 'Hyperbee random get' },
  'bare-bee-get': { ...bee, prepare: putAll, run: getAllFromMemory }
}
