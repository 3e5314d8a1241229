// Installs an example as its README says, and runs its program in processes.
import {
  cpSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync
} from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import createTestnet from 'hyperdht/testnet.js'
import Hyperswarm from 'hyperswarm'
import { launch } from '../cli/processes.js'
import { folder } from '../support/feeds.js'
import { execute, root } from '../support/scripts.js'

/** The rest of a staged clone is links to this one. */
const COPIED = ['package.json', 'examples']

/**
 * Adds the tests that every example has, and gives the folder that it is installed in. `importer`
 * is the package, or else the example itself, that loads Ferrocore under the name `alias`.
 */
export function install(test, name, { demoEnding, importer, alias = 'ferrocore' }) {
  const clone = mkdtempSync(join(tmpdir(), 'ferrocore-clone-'))
  const dir = join(clone, 'examples', name)
  let demo

  test.before(async (t) => {
    t.timeout(300_000)
    // Without the build step, which npm 10 runs for a link, replacing dist/ under the other tests.
    const manifest = JSON.parse(readFileSync(join(root, 'package.json')))
    writeFileSync(join(clone, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }))
    for (const path of readdirSync(root).filter((name) => !COPIED.includes(name))) {
      symlinkSync(join(root, path), join(clone, path))
    }
    const filter = (path) => basename(path) !== 'node_modules'
    cpSync(join(root, 'examples'), join(clone, 'examples'), { recursive: true, filter })
    demo = await execute('npm', ['start'], { cwd: dir })
  })
  test.after.always(() => rmSync(clone, { recursive: true, force: true }))

  test('npm start installs it and runs its demo', (t) => t.regex(demo.stdout, demoEnding))

  test('it runs on Ferrocore', (t) => {
    const from = importer ? join(dir, 'node_modules', importer) : dir
    const resolved = createRequire(join(from, 'package.json')).resolve(alias)
    t.is(resolved, createRequire(import.meta.url).resolve('ferrocore'))
  })

  test('its types check', async (t) => {
    const tsc = join(root, 'node_modules/typescript/bin/tsc')
    const { stdout, status } = await launch(t, process.execPath, [tsc, '-p', dir]).done
    t.deepEqual({ stdout, status }, { stdout: '', status: 0 })
  })
  return dir
}

/** The example's command, with a working folder of its own. */
export function commandIn(t, dir, env) {
  const cwd = folder(t)
  const script = join(dir, `${basename(dir)}.js`)
  const options = { cwd, env: { ...process.env, ...env } }
  const start = (...args) => launch(t, process.execPath, [script, ...args], options)

  function finish(args, input = '') {
    const { child, done } = start(...args)
    child.stdin.end(input)
    return done
  }
  async function run(args, input) {
    const { status, stdout, stderr } = await finish(args, input)
    t.is(status, 0, stderr)
    return { stdout: stdout.trim(), stderr }
  }
  /** Checks that it ends with status 1, and one line of error that matches `pattern`. */
  async function fails(args, pattern, input) {
    const result = await finish(args, input)
    t.regex(result.stderr, /(^|\n)error: [^\n]+\n$/)
    t.regex(result.stderr, pattern)
    t.is(result.status, 1)
    return result
  }
  return { path: (...names) => join(cwd, ...names), start, run, fails }
}

/** The example's command, on a swarm of its own that exists only on the loopback interface. */
export async function commandOnSwarm(t, dir) {
  const network = await createTestnet(3, { host: '127.0.0.1' })
  t.teardown(() => network.destroy())

  /** Puts a feed or a store of this process on that swarm. */
  async function join(replicable, topic) {
    const swarm = new Hyperswarm({ dht: network.createNode({ firewalled: false }) })
    t.teardown(() => swarm.destroy())
    swarm.on('connection', (connection) => replicable.replicate(connection.on('error', () => {})))
    await swarm.join(topic).flushed()
  }
  const env = { SWARM_BOOTSTRAP: `127.0.0.1:${network.bootstrap[0].port}` }
  return { ...commandIn(t, dir, env), join }
}
