// Hyperswarm, on a test network that exists only on the loopback interface.
import test from 'ava'
import { spawn } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { pathToFileURL } from 'node:url'
import createTestnet from 'hyperdht/testnet.js'
import Hyperswarm from 'hyperswarm'
import { blocks, create, createStock, folder, Stock11 } from '../support/feeds.js'
import { root } from '../support/scripts.js'

async function testnet(t) {
  const network = await createTestnet(3, { host: '127.0.0.1' })
  t.teardown(() => network.destroy())
  return network
}

test.serial('a feed travels from stock through us to us', async (t) => {
  const network = await testnet(t)
  const writer = await createStock(t, Stock11)
  await writer.append(blocks(500))
  const join = async (feed) => {
    const swarm = new Hyperswarm({ dht: network.createNode() })
    t.teardown(() => swarm.destroy())
    swarm.on('connection', (connection) => feed.replicate(connection.on('error', () => {})))
    await swarm.join(feed.discoveryKey).flushed()
    return swarm
  }
  const origin = await join(writer)
  const [mirror, reader] = [await create(t, writer.key), await create(t, writer.key)]
  await join(mirror)
  await mirror.download({ end: 500 }).done()
  await origin.destroy()
  await join(reader)
  t.deepEqual(await reader.getBatch(0, 500), blocks(500))
})

const howto = join(root, '../shared/reference/writer-reader-howto.txt')
const ifShared = existsSync(howto) ? test.serial : test.serial.skip

ifShared("Pear's writer and reader run with only the import changed", async (t) => {
  const { bootstrap } = await testnet(t)
  const project = folder(t)
  const modules = join(project, 'node_modules')
  mkdirSync(join(modules, 'hyperswarm'), { recursive: true })
  symlinkSync(root, join(modules, 'ferrocore'))
  for (const name of ['graceful-goodbye', 'b4a'])
    symlinkSync(join(root, 'node_modules', name), join(modules, name))
  // The programs name no network, so their Hyperswarm is one that knows only ours.
  const real = (name) => pathToFileURL(join(root, 'node_modules', name, 'index.js'))
  writeFileSync(
    join(modules, 'hyperswarm/package.json'),
    '{ "type": "module", "main": "index.js" }'
  )
  writeFileSync(
    join(modules, 'hyperswarm/index.js'),
    `
    import DHT from '${real('hyperdht')}'
    import Hyperswarm from '${real('hyperswarm')}'
    export default class extends Hyperswarm {
      constructor() {
        super({ dht: new DHT({ bootstrap: ${JSON.stringify(bootstrap)}, host: '127.0.0.1', ephemeral: true, firewalled: false }) })
      }
      join(topic) {
        const discovery = super.join(topic)
        discovery.flushed().then(() => console.log('announced'))
        return discovery
      }
    }`
  )

  const sources = [...readFileSync(howto, 'utf8').matchAll(/```javascript\n(.*?)```/gs)]
  const start = (position, ...args) => {
    const path = join(project, `${position}.mjs`)
    writeFileSync(path, sources[position][1].replace("from 'hypercore'", "from 'ferrocore'"))
    const child = spawn(process.execPath, [path, ...args], {
      cwd: project,
      stdio: ['pipe', 'pipe', 'inherit']
    })
    t.teardown(() => child.kill('SIGKILL'))
    const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
    const expect = async (pattern) =>
      pattern.exec((await lines.next()).value ?? t.fail('it ended')) ?? expect(pattern)
    return { child, expect }
  }
  const writer = start(0)
  const [key] = await writer.expect(/[0-9a-f]{64}/)
  await writer.expect(/announced/)
  const reader = start(1, key)
  await reader.expect(/Skipping 0 earlier blocks/)
  writer.child.stdin.write('hello')
  t.is((await reader.expect(/^Block.*/))[0], 'Block 0: hello')
})
