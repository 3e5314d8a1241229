// Runs when the package is installed, and compiles the addon if none that came with it loads here.
import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

async function needsAddon() {
  // A clone has the sources, and its `prepare` script builds everything.
  if (existsSync(new URL('../lib/index.ts', import.meta.url))) return false
  const { loadBinary } = await import('../dist/log/binary.js')
  try {
    loadBinary()
    return false
  } catch {
    return true
  }
}

if (await needsAddon()) {
  // Cargo's intermediate files would otherwise stay in node_modules, by the hundreds of MiB.
  const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-build-'))
  process.once('exit', () => rmSync(scratch, { recursive: true, force: true }))
  process.env.CARGO_TARGET_DIR ??= scratch
  await import('./build-addon.js')
}
