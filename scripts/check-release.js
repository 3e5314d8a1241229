// Installs the last commit outside the checkout in each way that a user can, and runs the main job
// with the library and the command on each major version of Node. It is for Linux, and compiles twice.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

/** The oldest that `engines` allows in each line, and the newest. */
const NODE_VERSIONS = ['20.19.0', '20', '22.12.0', '22', '24']
const root = fileURLToPath(new URL('..', import.meta.url))
const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-release-'))
// The builds share their dependencies.
process.env.CARGO_TARGET_DIR ??= join(scratch, 'target')

function run(cwd, command, args, env = process.env) {
  const stdio = ['ignore', 'pipe', 'inherit']
  return execFileSync(command, args, { cwd, env, stdio, encoding: 'utf8' }).trim()
}

/** A new project that depends on `dependencies` alone. */
function install(name, dependencies) {
  const project = join(scratch, name)
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), JSON.stringify({ dependencies }))
  run(project, 'npm', ['install', '--prefer-offline', '--no-audit', '--no-fund'])
  return project
}

function installNodes() {
  const binaries = `node-${process.platform}-${process.arch}`
  const aliases = NODE_VERSIONS.map((version) => [`node-${version}`, `npm:${binaries}@${version}`])
  const project = install('nodes', Object.fromEntries(aliases))
  return aliases.map(([alias]) => join(project, 'node_modules', alias, 'bin/node'))
}

/** As the README says: `npm ci` and `npm pack` in a clone. */
function pack(clone) {
  run(clone, 'npm', ['ci', '--prefer-offline', '--no-audit', '--no-fund'])
  return join(clone, run(clone, 'npm', ['pack', '--silent']))
}

/** The same archive, as it looks from a platform that it has no binary for. */
function withoutBinary(archive) {
  run(scratch, 'tar', ['xf', archive])
  const dist = join(scratch, 'package/dist')
  for (const name of readdirSync(dist)) if (name.endsWith('.node')) rmSync(join(dist, name))
  run(scratch, 'tar', ['czf', 'foreign.tgz', 'package'])
  return join(scratch, 'foreign.tgz')
}

function check(name, ferrocore, nodes) {
  const project = install(name, { ferrocore })
  cpSync(join(root, '__test__/package/app/main-job.mjs'), join(project, 'main-job.mjs'))
  for (const node of nodes) {
    const env = { ...process.env, PATH: [dirname(node), '/usr/bin', '/bin'].join(delimiter) }
    assert.equal(run(project, node, ['main-job.mjs'], env), 'done')
    console.log(`ok: ${name} on Node ${run(project, node, ['--version'])}`)
  }
}

try {
  const nodes = installNodes()
  // Cloned before the first build, so that cargo finds it up to date.
  const clone = join(scratch, 'clone')
  run(scratch, 'git', ['clone', '--quiet', root, clone])
  check('git-url', `git+${pathToFileURL(clone)}`, nodes)
  const archive = pack(clone)
  check('npm-pack', `file:${archive}`, nodes)
  check('no-binary', `file:${withoutBinary(archive)}`, nodes)
} finally {
  rmSync(scratch, { recursive: true, force: true })
}
