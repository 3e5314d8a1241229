// Installs the old Hypercore versions that the tests and the benchmark compare with.
import { spawnSync } from 'node:child_process'
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('../__test__/stock', import.meta.url))
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0

for (const name of readdirSync(root)) {
  const cwd = join(root, name)
  const installed = modified(join(cwd, 'node_modules', '.package-lock.json'))
  if (installed >= modified(join(cwd, 'package-lock.json'))) continue
  // Their native parts come prebuilt, so no install script has to run.
  const command = 'npm ci --ignore-scripts --no-audit --no-fund --loglevel=error'
  const { status } = spawnSync(command, { cwd, shell: true, stdio: 'inherit' })
  if (status !== 0) process.exit(status ?? 1)
}
