/** Finds and loads the addon's binary. The build and install scripts put it where this file says. */

import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { messageOf } from './errors.js'

/** A binary for glibc does not load under musl, nor the other way round. */
function usesMusl(): boolean {
  if (process.platform !== 'linux') return false
  try {
    return readFileSync('/proc/self/maps', 'latin1').includes('/ld-musl-')
  } catch {
    // Node's own report always knows, but takes several milliseconds.
    return !('glibcVersionRuntime' in (process.report.getReport() as { header: object }).header)
  }
}

/** Such as `linux-x64`, `linux-arm64-musl` or `win32-x64`. */
export const platform = `${process.platform}-${process.arch}${usesMusl() ? '-musl' : ''}`

export const binaryPath = fileURLToPath(new URL(`../ferrocore.${platform}.node`, import.meta.url))

export function loadBinary<T>(): T {
  try {
    return createRequire(import.meta.url)(binaryPath) as T
  } catch (cause) {
    const reason = existsSync(binaryPath) ? messageOf(cause) : `it has no binary for ${platform}`
    const root = fileURLToPath(new URL('../..', import.meta.url))
    throw new Error(
      `Ferrocore's engine did not load: ${reason}. ` +
        `To build one, install Rust (https://rustup.rs) and run \`npm run build-addon\` in ${root}`,
      { cause }
    )
  }
}
