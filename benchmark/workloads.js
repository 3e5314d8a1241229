// What is measured. Each workload runs on any implementation through Hypercore's own API, with
// default options, and checks its result. `run` is timed; `prepare` and `check` are not.
import assert from 'node:assert/strict'
import { randomFillSync } from 'node:crypto'

const SMALL = 256
const LARGE = 64 * 1024

/** Random bytes, so that nothing compresses. Each batch of an append is the same `count` blocks. */
function randomBlocks(count, size) {
  const bytes = randomFillSync(Buffer.allocUnsafeSlow(count * size))
  return Array.from({ length: count }, (_, i) => bytes.subarray(i * size, (i + 1) * size))
}

/** Writes its index into each block, so that no two are alike and any can be checked. */
export async function fill(core, { count, size, batch }, blocks = randomBlocks(batch, size)) {
  for (let start = 0; start < count; start += batch) {
    for (let i = 0; i < batch; i++) blocks[i].writeUInt32LE(start + i)
    await core.append(batch === 1 ? blocks[0] : blocks)
  }
}

function checkBlock(block, index, size) {
  if (block.length !== size || block.readUInt32LE(0) !== index)
    assert.fail(`block ${index} is wrong`)
}

/** Reopens the folder, and reads a sample of blocks from all over it. */
async function checkFolder({ open, count, size }) {
  const core = await open()
  assert.deepEqual(
    [core.length, core.contiguousLength, core.byteLength],
    [count, count, count * size]
  )
  for (let index = count - 1; index >= 0; index -= Math.ceil(count / 997)) {
    checkBlock(await core.get(index), index, size)
  }
  await core.close()
}

const append = {
  async run(job) {
    const core = await job.open()
    await fill(core, job)
    await core.close()
  },
  check: checkFolder
}

async function prepare(job) {
  const core = await job.open()
  await fill(core, job)
  await core.close()
}

const randomGet = {
  prepare,
  async run({ open, count, size, reads }) {
    const core = await open()
    for (let step = 0; step < reads; step++) {
      // A multiplier that shares no factor with the count visits no block twice.
      const index = (step * 104_729) % count
      checkBlock(await core.get(index), index, size)
    }
    await core.close()
  }
}

const readStream = {
  prepare,
  async run({ open, count, size }) {
    const core = await open()
    let index = 0
    for await (const block of core.createReadStream()) checkBlock(block, index++, size)
    assert.equal(index, count)
    await core.close()
  }
}

const clone = {
  seeded: true,
  async run({ open, count, key, connect }) {
    const core = await open(Buffer.from(key, 'hex'))
    const socket = connect(core)
    await core.download({ start: 0, end: count }).done()
    await core.close()
    socket.destroy()
  },
  check: checkFolder
}

const small = { count: 200_000, size: SMALL, batch: 1000 }
const large = { count: 8192, size: LARGE, batch: 64 }

export const workloads = {
  'append-small': { ...append, ...small, title: 'Append 256 B blocks, in batches of 1,000' },
  'append-large': { ...append, ...large, title: 'Append 64 KiB blocks, in batches of 64' },
  'append-single': {
    ...append,
    ...small,
    count: 5000,
    batch: 1,
    title: 'Append 256 B blocks, one at a time'
  },
  'get-random': {
    ...randomGet,
    ...small,
    reads: 20_000,
    title: 'Get 256 B blocks at random, after a reopen'
  },
  'stream-small': { ...readStream, ...small, count: 50_000, title: 'Read stream, 256 B blocks' },
  'stream-large': { ...readStream, ...large, title: 'Read stream, 64 KiB blocks' },
  'clone-small': { ...clone, ...small, count: 20_000, title: 'Clone over TCP, 256 B blocks' },
  'clone-large': { ...clone, ...large, count: 4096, title: 'Clone over TCP, 64 KiB blocks' }
}
