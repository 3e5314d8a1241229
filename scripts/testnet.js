// An origin and three mirrors on a swarm that exists only on loopback. The origin and one mirror are
// killed while stock Hypercore is reading, and that reader and a new one still get every block.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { Feed } from 'ferrocore'
import Stock from 'hypercore-11'
import createTestnet from 'hyperdht/testnet.js'
import Hyperswarm from 'hyperswarm'

const CLI = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))
const blocks = Array.from({ length: 400 }, () => randomBytes(16 * 1024))
const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-testnet-'))
const network = await createTestnet(3, { host: '127.0.0.1' })
const servers = []

/** Resolves once the server has logged each of `events`. */
async function serve(name, flags, events) {
  const swarm = ['--swarm', '--bootstrap', `127.0.0.1:${network.bootstrap[0].port}`]
  const child = spawn(process.execPath, [CLI, 'serve', join(scratch, name), ...swarm, ...flags])
  const exited = once(child, 'exit')
  const server = { stop: (signal) => (child.kill(signal), exited) }
  servers.push(server)
  const awaited = new Set(events)
  for await (const line of createInterface(child.stderr)) {
    assert(line.startsWith('{'), line)
    awaited.delete(JSON.parse(line).event)
    if (awaited.size === 0) break
  }
  assert.equal(awaited.size, 0, `${name} ended early`)
  child.stderr.resume()
  return server
}

async function read(name, key, midway = () => {}) {
  const core = new Stock(join(scratch, name), key)
  await core.ready()
  const swarm = new Hyperswarm({ dht: network.createNode() })
  swarm.on('connection', (connection) => core.replicate(connection.on('error', () => {})))
  swarm.join(core.discoveryKey, { server: false })
  for (const [index, block] of blocks.entries()) {
    if (index === blocks.length / 2) await midway()
    assert(block.equals(await core.get(index)), `block ${index} is wrong`)
  }
  await swarm.destroy()
  await core.close()
}

try {
  const feed = new Feed(join(scratch, 'origin'))
  await feed.append(blocks)
  await feed.close()
  const list = join(scratch, 'keys.txt')
  writeFileSync(list, `hyper://${feed.id}\n`)

  const origin = await serve('origin', [], ['announced'])
  console.log(`The origin serves ${blocks.length} blocks`)
  const [first] = await Promise.all(
    [1, 2, 3].map(async (number) => {
      const mirror = await serve(`mirror-${number}`, ['--mirror', list], ['mirror-synced'])
      console.log(`Mirror ${number} has them all`)
      return mirror
    })
  )
  await read('first-reader', feed.key, async () => {
    await Promise.all([origin.stop('SIGKILL'), first.stop('SIGKILL')])
    console.log('Killed the origin and mirror 1, with a stock reader halfway')
  })
  console.log('That reader got the rest')
  await read('second-reader', feed.key)
  console.log(`A new stock reader got all ${blocks.length} blocks`)
} finally {
  await Promise.all(servers.map((server) => server.stop('SIGTERM')))
  await network.destroy()
  rmSync(scratch, { recursive: true })
}
