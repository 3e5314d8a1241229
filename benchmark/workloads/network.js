// What two processes do over loopback. `serve` runs in one, and `run` in the other.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { checkFolder, fill, large, randomBlocks, small } from './blocks.js'

export function join(stream, socket) {
  stream.on('error', () => {})
  socket.setNoDelay(true).on('error', () => {})
  socket.pipe(stream).pipe(socket)
  return socket
}

export async function listen(onSocket) {
  const server = createServer(onSocket).listen(0, '127.0.0.1')
  await once(server, 'listening')
  return server.address().port
}

const dial = (port) => connect(port, '127.0.0.1')

const clone = {
  async serve(job) {
    const core = await job.open()
    await fill(core, job)
    const port = await listen((socket) => join(core.replicate(false), socket))
    return { port, key: core.key.toString('hex') }
  },
  async run({ open, count, key, port }) {
    const core = await open(Buffer.from(key, 'hex'))
    const socket = join(core.replicate(true), dial(port))
    await core.download({ start: 0, end: count }).done()
    await core.close()
    socket.destroy()
  },
  check: checkFolder
}

/** Each block starts with the time of its append, on the clock that all processes share. */
const live = {
  async serve({ open, count, size }) {
    const core = await open()
    const [block] = randomBlocks(1, size)
    const port = await listen(async (socket) => {
      join(core.replicate(false), socket)
      await sleep(200)
      for (let index = 0; index < count; index++) {
        block.writeBigUInt64LE(process.hrtime.bigint())
        await core.append(block)
        await sleep(10)
      }
    })
    return { port, key: core.key.toString('hex') }
  },
  async run({ open, count, key, port }) {
    const core = await open(Buffer.from(key, 'hex'))
    join(core.replicate(true), dial(port))
    core.download({ start: 0, end: -1 })
    const delays = []
    for (let index = 0; index < count; index++) {
      const block = await core.get(index)
      delays.push(Number(process.hrtime.bigint() - block.readBigUInt64LE()) / 1e6)
    }
    await core.close()
    return { latencyMs: delays.sort((a, b) => a - b)[count >> 1] }
  }
}

/** The same bytes through the transport alone, in messages of 1 MiB. */
const secretStream = {
  needs: ['@hyperswarm/secret-stream'],
  async serve({ extra: [SecretStream], count, size }) {
    const [message] = randomBlocks(1, 1 << 20)
    const port = await listen(async (socket) => {
      const stream = new SecretStream(false, socket.setNoDelay(true)).on('error', () => {})
      for (let left = count * size; left > 0; left -= message.length) {
        if (!stream.write(message.subarray(0, left))) await once(stream, 'drain')
      }
    })
    return { port }
  },
  async run({ extra: [SecretStream], count, size, port }) {
    let left = count * size
    for await (const message of new SecretStream(true, dial(port).setNoDelay(true))) {
      if ((left -= message.length) === 0) return
    }
    throw new Error('The stream ended early')
  }
}

export default {
  'clone-small': { ...clone, ...small, count: 20_000, title: 'Clone, small' },
  'clone-large': { ...clone, ...large, count: 4096, title: 'Clone, large' },
  live: { ...live, ...small, count: 300, title: 'From an append to a live reader' },
  'secret-stream': { ...secretStream, ...large, count: 4096, title: 'A bare secret-stream' }
}
