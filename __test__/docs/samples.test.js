// Runs the code in the README and the docs, each sample in a project of its own, on loopback.
import test from 'ava'
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join } from 'node:path'
import createTestnet from 'hyperdht/testnet.js'
import { folder } from '../support/feeds.js'
import { execute, root } from '../support/scripts.js'
import { codeIn, pages } from './pages.js'
import { SAMPLES } from './samples.js'

const SHELL = readFileSync(new URL('shell.sh', import.meta.url), 'utf8')
const PACKAGES = ['@types', 'compact-encoding', 'corestore', 'hypercore-crypto', 'serve-static']

function createProject(t) {
  const cwd = folder(t)
  const link = (target, name) => symlinkSync(join(root, target), join(cwd, 'node_modules', name))
  mkdirSync(join(cwd, 'node_modules'))
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module" }')
  link('.', 'ferrocore')
  link('node_modules/hypercore-11', 'hypercore')
  for (const name of PACKAGES) link(`node_modules/${name}`, name)
  return cwd
}

/** For each language, the command that runs `source`. */
const COMMANDS = {
  js(t, cwd, source) {
    const name = source.includes('require(') ? 'sample.cjs' : 'sample.js'
    writeFileSync(join(cwd, name), source)
    return ['node', name]
  },

  async ts(t, cwd, source) {
    writeFileSync(join(cwd, 'sample.ts'), source)
    const flags = '--strict --target es2023 --lib esnext --module nodenext --types node'
    await execute(join(root, 'node_modules/.bin/tsc'), [...flags.split(' '), 'sample.ts'], { cwd })
    return ['node', 'sample.js']
  },

  async sh(t, cwd, source) {
    if (!source.includes('--swarm')) return ['bash', '-c', SHELL + source]
    const network = await createTestnet(3, { host: '127.0.0.1' })
    t.teardown(() => network.destroy())
    return ['bash', '-c', `BOOTSTRAP=127.0.0.1:${network.bootstrap[0].port}\n${SHELL}${source}`]
  }
}

function sourceOf(code, { before = '', after = '', swap = {} }) {
  for (const [from, to] of Object.entries(swap)) {
    if (!code.includes(from)) throw new Error(`The sample no longer has ${from}`)
    code = code.replaceAll(from, () => to)
  }
  if (/--swarm(?! --bootstrap \$BOOTSTRAP)|https:/.test(code)) {
    throw new Error('The sample would leave loopback')
  }
  return [before, code, after].join('\n')
}

async function run(t, { language, code }, sample) {
  const cwd = createProject(t)
  const [command, ...args] = await COMMANDS[language](t, cwd, sourceOf(code, sample))
  const PATH = dirname(process.execPath) + delimiter + process.env.PATH
  const env = { ...process.env, PATH, ROOT: root, NO_COLOR: '1', FORCE_COLOR: undefined }
  const running = execute(command, [...args, ...(sample.args ?? [])], { cwd, env, timeout: 90_000 })
  running.child.stdin.end(sample.input)
  return (await running).stdout.trim()
}

for (const page of new Set([...pages, ...Object.keys(SAMPLES)])) {
  const blocks = codeIn(page)
  const samples = Object.entries(SAMPLES[page] ?? {})
  if (blocks.length + samples.length === 0) continue

  test(`each sample in ${page} is run, or has a reason not to be`, (t) => {
    const namesOf = ({ code }) =>
      samples.map(([name]) => name).filter((name) => code.includes(name))
    t.deepEqual(
      blocks.map((block) => namesOf(block).join() || block.code).sort(),
      samples.map(([name]) => name).sort()
    )
  })

  for (const [name, sample] of samples.filter(([, { skip }]) => !skip)) {
    test(`the sample with ${name} in ${page} does what it says`, async (t) => {
      const block = blocks.find(({ code }) => code.includes(name))
      const output = await run(t, block, sample)
      if (sample.prints instanceof RegExp) t.regex(output, sample.prints)
      else t.is(output, sample.prints)
    })
  }
}
