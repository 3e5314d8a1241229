// Packs the package, and installs it in an application by an npm override, as a user would.
import test from 'ava'
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { execute, root } from '../support/scripts.js'

const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-app-'))
const app = join(scratch, 'app')
/** The two groups need different versions of sodium-native, and neither says so. */
const CLASSIC_APPS = {
  newer: { 'hypercore-seekable-iterator': '1.1.0', hypertrie: '5.1.3', 'sodium-native': '^5' },
  older: { '@dxos/feed-store': '1.2.0-beta.30', '@andrewosh/hyperdb': '2.1.1' }
}
const manifestOf = (path) => JSON.parse(readFileSync(join(path, 'package.json')))
/** Node and the system's tools, without Rust. */
const withoutRust = {
  cwd: app,
  env: { ...process.env, PATH: [dirname(process.execPath), '/usr/bin', '/bin'].join(delimiter) }
}

async function install(source, cwd, manifest, ...flags) {
  cpSync(join(root, '__test__/package', source), cwd, { recursive: true })
  writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest))
  await execute('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...flags], {
    cwd
  })
}

test.before(async (t) => {
  t.timeout(300_000)
  // From a copy without the build step, which would replace dist/ under the other tests.
  const staged = join(scratch, 'staged')
  const manifest = manifestOf(root)
  for (const name of manifest.files)
    cpSync(join(root, name), join(staged, name), { recursive: true })
  writeFileSync(
    join(staged, 'package.json'),
    JSON.stringify({ ...manifest, scripts: { ...manifest.scripts, prepare: undefined } })
  )
  const { stdout } = await execute('npm', ['pack', '--silent'], { cwd: staged })
  const archive = `file:${join(staged, stdout.trim())}`

  const names = ['corestore', 'hyperbee', 'hyperdrive', 'mirror-drive', 'multi-core-indexer']
  const versions = names.map((name) => [name, manifestOf(join(root, 'node_modules', name)).version])
  await install('app', app, {
    dependencies: Object.fromEntries(versions),
    overrides: { ...manifest.overrides, hypercore: archive }
  })
  for (const [name, packages] of Object.entries(CLASSIC_APPS)) {
    const dependencies = {
      ...packages,
      ferrocore: archive,
      hypercore: 'file:hypercore-classic',
      'random-access-memory': '3.1.4'
    }
    // An optional sodium-native 2 would have to be compiled.
    await install(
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

test('the installed command works', async (t) => {
  const command = join(app, 'node_modules/.bin/ferrocore')
  await execute(command, ['append', 'feed', 'scenarios.cjs'], withoutRust)
  t.is(
    (await execute(command, ['cat', 'feed'], withoutRust)).stdout,
    readFileSync(join(app, 'scenarios.cjs'), 'utf8')
  )
})
