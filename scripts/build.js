// Builds the TypeScript layer and then the addon into dist/.
import { spawnSync } from 'node:child_process'
import { chmodSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'))

rmSync(join(root, 'dist'), { recursive: true, force: true })
// Standard output is left to `npm pack`, which runs this script and prints the archive's name.
const { status } = spawnSync(process.execPath, [join(typescript, 'bin', 'tsc')], {
  cwd: root,
  stdio: ['ignore', 2, 2]
})
if (status !== 0) process.exit(status ?? 1)
chmodSync(join(root, 'dist/cli/main.js'), 0o755)

await import('./build-addon.js')
