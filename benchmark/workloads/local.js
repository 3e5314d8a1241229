// What one process does with one feed.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import {
  checkBlock,
  checkFolder,
  large,
  randomBlocks,
  scattered,
  small,
  writeFolder
} from './blocks.js'

const append = { run: writeFolder, check: checkFolder }

const writeStream = {
  async run({ open, count, size, batch }) {
    const core = await open()
    const [stream, patterns] = [core.createWriteStream(), randomBlocks(batch, size)]
    for (let index = 0; index < count; index++) {
      // A stream keeps what it is given, so each block is a buffer of its own.
      const block = Buffer.allocUnsafe(size)
      block.set(patterns[index % batch])
      block.writeUInt32LE(index)
      if (!stream.write(block)) await once(stream, 'drain')
    }
    await once(stream.end(), 'finish')
    await core.close()
  },
  check: checkFolder
}

const randomGet = {
  prepare: writeFolder,
  async run({ open, count, size, reads }) {
    const core = await open()
    for (let step = 0; step < reads; step++) {
      const index = scattered(step, count)
      checkBlock(await core.get(index), index, size)
    }
    await core.close()
  }
}

const readStream = {
  prepare: writeFolder,
  async run({ open, count, size }) {
    const core = await open()
    let index = 0
    for await (const block of core.createReadStream()) checkBlock(block, index++, size)
    assert.equal(index, count)
    await core.close()
  }
}

const audit = {
  prepare: writeFolder,
  async run({ open, count }) {
    const core = await open()
    // Stock has it on the inner core alone. Version 10 counts what it corrects, and not what it reads.
    const report = await core.core.audit()
    assert.deepEqual(
      report,
      'tree' in report ? { tree: 0, blocks: 0 } : { ...report, blocks: count, corrupt: false }
    )
    await core.close()
  }
}

const reopen = {
  prepare: writeFolder,
  async run({ open, count, size }) {
    const core = await open()
    checkBlock(await core.get(count - 1), count - 1, size)
    await core.close()
  }
}

export default {
  'append-single': {
    ...append,
    ...small,
    count: 5000,
    batch: 1,
    title: 'Append, small, one at a time'
  },
  'append-small': { ...append, ...small, title: 'Append, small, 1,000 at a time' },
  'write-stream': { ...writeStream, ...small, title: 'Write stream, small' },
  'append-large': { ...append, ...large, title: 'Append, large, 64 at a time' },
  'get-random': { ...randomGet, ...small, reads: 20_000, title: 'Random get, small' },
  'stream-small': { ...readStream, ...small, count: 50_000, title: 'Read stream, small' },
  'stream-large': { ...readStream, ...large, title: 'Read stream, large' },
  audit: { ...audit, ...large, title: 'Audit, large' },
  reopen: {
    ...reopen,
    ...small,
    count: 20_000_000,
    size: 16,
    title: 'Open, read the last block, close'
  }
}
