// Compiles the Rust addon, and puts it where the loader in dist/ looks for it.
import { spawnSync } from 'node:child_process'
import { copyFileSync, readFileSync, rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { binaryPath, platform } from '../dist/log/binary.js'

const root = new URL('..', import.meta.url)
const env = { ...process.env }
// Rust links musl statically unless told otherwise, and then cannot make a shared library.
if (platform.endsWith('-musl'))
  env.RUSTFLAGS = `${env.RUSTFLAGS ?? ''} -Ctarget-feature=-crt-static`

const args = ['build', '--release', '--locked', '--package', 'ferrocore-node']
const cargo = spawnSync('cargo', [...args, '--message-format=json-render-diagnostics'], {
  cwd: fileURLToPath(root),
  env,
  stdio: ['ignore', 'pipe', 'inherit'],
  encoding: 'utf8',
  maxBuffer: Infinity
})
if (cargo.status !== 0) {
  const [, version] = /^rust-version = "(.+)"/m.exec(
    readFileSync(new URL('Cargo.toml', root), 'utf8')
  )
  const reason = cargo.error?.code === 'ENOENT' ? 'cargo was not found' : 'cargo failed'
  console.error(
    `Ferrocore has to compile its engine for ${platform}, and ${reason}. ` +
      `Install Rust ${version} or later (https://rustup.rs) and a C compiler, then try again.`
  )
  process.exit(1)
}

const library = cargo.stdout
  .split('\n')
  .filter((line) => line.startsWith('{'))
  .map((line) => JSON.parse(line))
  .findLast((message) => message.target?.kind.includes('cdylib'))
  .filenames.find((name) => /\.(so|dylib|dll)$/.test(name))
// Writing over the old file would crash a process that has it loaded.
rmSync(binaryPath, { force: true })
copyFileSync(library, binaryPath)
