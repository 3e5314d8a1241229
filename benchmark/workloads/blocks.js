// The blocks that every workload writes, and the checks of what it reads.
import assert from 'node:assert/strict'
import { randomFillSync } from 'node:crypto'

export const small = { count: 200_000, size: 256, batch: 1000 }
export const large = { count: 8192, size: 64 * 1024, batch: 64 }

/** Random bytes, so that nothing compresses. */
export function randomBlocks(count, size) {
  const bytes = randomFillSync(Buffer.allocUnsafeSlow(count * size))
  return Array.from({ length: count }, (_, i) => bytes.subarray(i * size, (i + 1) * size))
}

/** Each batch is the same blocks, with its index written into each, so that any can be checked. */
export async function fill(core, { count, size, batch }, blocks = randomBlocks(batch, size)) {
  for (let start = 0; start < count; start += batch) {
    for (let i = 0; i < batch; i++) blocks[i].writeUInt32LE(start + i)
    await core.append(batch === 1 ? blocks[0] : blocks)
  }
}

export function checkBlock(block, index, size) {
  if (block.length !== size || block.readUInt32LE(0) !== index)
    assert.fail(`block ${index} is wrong`)
}

export async function writeFolder(job) {
  const core = await job.open()
  await fill(core, job)
  await core.close()
}

/** Reopens the folder, and reads a sample of blocks from all over it. */
export async function checkFolder({ open, count, size }) {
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

/** The `step`th of `count` indexes, in an order that jumps all over and repeats none. */
export function scattered(step, count) {
  return (step * 104_729) % count
}
