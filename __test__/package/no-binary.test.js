// The package on a platform that it has no working binary for.
import test from 'ava'
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { binaryPath, platform } from '../../dist/log/binary.js'
import { folder } from '../support/feeds.js'
import { manifestOf, pack } from '../support/packing.js'
import { execute, root } from '../support/scripts.js'

const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-foreign-'))
const archive = pack(scratch, (path) => !path.endsWith('.node'))
test.after.always(() => rmSync(scratch, { recursive: true, force: true }))

async function unpack(t) {
  const cwd = folder(t)
  await execute('tar', ['xf', await archive, '--strip-components=1'], { cwd })
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'))
  return cwd
}

function installWithoutRust(cwd) {
  const [, script] = manifestOf(cwd).scripts.install.split(' ')
  return execute(process.execPath, [script], { cwd, env: { PATH: cwd } })
}

test('installing without Rust says what to install', async (t) => {
  const { stderr } = await t.throwsAsync(installWithoutRust(await unpack(t)), { code: 1 })
  t.regex(stderr, new RegExp(`for ${platform}, .+ Install Rust 1\\.\\d+ or later`))
})

test('installing with a binary needs no Rust', async (t) => {
  const cwd = await unpack(t)
  symlinkSync(binaryPath, join(cwd, 'dist', basename(binaryPath)))
  t.like(await installWithoutRust(cwd), { stdout: '', stderr: '' })
})

test('importing says what to install, and what to run where', async (t) => {
  const cwd = await unpack(t)
  const { message } = await t.throwsAsync(import(pathToFileURL(join(cwd, 'dist/index.js'))))
  const [, script, where] = /install Rust .+ `npm run (.+)` in (.+)/.exec(message)
  t.true(message.includes(`no binary for ${platform}`))
  t.truthy(manifestOf(where).scripts[script])
})

test('the command says what to install', async (t) => {
  const main = join(await unpack(t), 'dist/cli/main.js')
  const { stderr } = await t.throwsAsync(execute(process.execPath, [main, 'info', '.']))
  t.regex(stderr, /no binary for .+ install Rust/)
})

test("a binary that does not load is reported with the loader's own words", async (t) => {
  const cwd = await unpack(t)
  writeFileSync(join(cwd, 'dist', basename(binaryPath)), 'not a library')
  const error = await t.throwsAsync(import(pathToFileURL(join(cwd, 'dist/index.js'))), {
    message: /did not load/
  })
  t.true(error.message.includes(error.cause.message))
})

test('the sources in the package are a whole Cargo workspace', async (t) => {
  const args = ['metadata', '--offline', '--no-deps', '--format-version=1']
  const { stdout } = await execute('cargo', args, { cwd: await unpack(t) })
  t.true(JSON.parse(stdout).packages.some(({ name }) => name === 'ferrocore-node'))
})
