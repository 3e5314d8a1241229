// Builds the addon and the TypeScript layer into dist/.
import { spawnSync } from 'node:child_process'
import { copyFileSync, mkdirSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const dist = join(root, 'dist')

function run(command, args, stdout) {
  const stdio = ['ignore', stdout, 'inherit']
  const result = spawnSync(command, args, { cwd: root, stdio, maxBuffer: Infinity })
  if (result.error?.code === 'ENOENT') {
    console.error(`Building Ferrocore needs ${command}. Install Rust from https://rustup.rs`)
  }
  if (result.status !== 0) process.exit(result.status ?? 1)
  return result.stdout?.toString()
}

function buildAddon() {
  const args = ['build', '--release', '--locked', '--package', 'ferrocore-node']
  const report = run('cargo', [...args, '--message-format=json-render-diagnostics'], 'pipe')
  return report
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line))
    .findLast((message) => message.target?.kind.includes('cdylib'))
    .filenames.find((name) => /\.(so|dylib|dll)$/.test(name))
}

const addon = buildAddon()
rmSync(dist, { recursive: true, force: true })
mkdirSync(dist)
copyFileSync(addon, join(dist, `ferrocore.${process.platform}-${process.arch}.node`))
const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'))
// Standard output is left to `npm pack`, which runs this script and prints the archive's name.
run(process.execPath, [join(typescript, 'bin', 'tsc')], 2)
