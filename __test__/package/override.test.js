// Packs the package, and installs it in an application by an npm override, as a user would.
import test from 'ava'
import { cpSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { install, manifestOf, pack } from '../support/packing.js'
import { execute, root } from '../support/scripts.js'

const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-app-'))
const app = join(scratch, 'app')
/** The two groups need different versions of sodium-native, and neither says so. */
const CLASSIC_APPS = {
  newer: { 'hypercore-seekable-iterator': '1.1.0', hypertrie: '5.1.3', 'sodium-native': '^5' },
  older: { '@dxos/feed-store': '1.2.0-beta.30', '@andrewosh/hyperdb': '2.1.1' }
}
/** Node and the system's tools, without Rust. */
const withoutRust = {
  cwd: app,
  env: { ...process.env, PATH: [dirname(process.execPath), '/usr/bin', '/bin'].join(delimiter) }
}

function installApp(source, cwd, manifest, ...flags) {
  cpSync(join(root, '__test__/package', source), cwd, { recursive: true })
  return install(cwd, manifest, ...flags)
}

test.before(async (t) => {
  t.timeout(300_000)
  const archive = `file:${await pack(scratch)}`

  const names = ['corestore', 'hyperbee', 'hyperdrive', 'mirror-drive', 'multi-core-indexer']
  const versions = names.map((name) => [name, manifestOf(join(root, 'node_modules', name)).version])
  await installApp('app', app, {
    dependencies: { ...Object.fromEntries(versions), ferrocore: archive },
    overrides: { ...manifestOf(root).overrides, hypercore: archive }
  })
  for (const [name, packages] of Object.entries(CLASSIC_APPS)) {
    const dependencies = {
      ...packages,
      ferrocore: archive,
      hypercore: 'file:hypercore-classic',
      'random-access-memory': '3.1.4'
    }
    // An optional sodium-native 2 would have to be compiled.
    await installApp(
      'classic-app',
      join(scratch, name),
      { dependencies, overrides: { hypercore: '$hypercore' } },
      '--omit=optional'
    )
  }
})

test.after.always(() => rmSync(scratch, { recursive: true, force: true }))

for (const name of [
  'override',
  'corestore',
  'corestore 6',
  'hyperbee',
  'hyperdrive',
  'purge',
  'multi-core-indexer'
]) {
  test(`the ${name} scenario runs on the installed package`, async (t) => {
    const { stdout } = await execute(
      process.execPath,
      ['scenarios.cjs', name, join(root, 'package.json')],
      withoutRust
    )
    t.is(stdout.trim(), 'done')
  })
}

for (const [group, packages] of Object.entries(CLASSIC_APPS)) {
  for (const name of Object.keys(packages).filter((name) => name !== 'sodium-native')) {
    test(`the ${name} scenario runs on the installed classic API`, async (t) => {
      const options = { ...withoutRust, cwd: join(scratch, group) }
      t.is(
        (await execute(process.execPath, ['scenarios.cjs', name], options)).stdout.trim(),
        'done'
      )
    })
  }
}

test('the installed library and command append, serve, clone and verify', async (t) => {
  t.is((await execute(process.execPath, ['main-job.mjs'], withoutRust)).stdout.trim(), 'done')
})
