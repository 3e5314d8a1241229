/** Finds and loads the addon's binary. The build and install scripts put it where this file says. */

import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { messageOf } from './errors.js'

/** Such as `linux-x64`, `linux-arm64-musl` or `win32-x64`. */
export const platform = `${process.platform}-${process.arch}`

export const binaryPath = fileURLToPath(new URL(`../ferrocore.${platform}.node`, import.meta.url))

export function loadBinary<T>(): T {
  try {
    return createRequire(import.meta.url)(binaryPath) as T
  } catch (cause) {
    const reason = existsSync(binaryPath) ? messageOf(cause) : `it has no binary for ${platform}`
    throw new Error(
      `Ferrocore's engine did not load: ${reason}. ` +
        'To build one here, install Rust (https://rustup.rs) and run `npm ci` in a clone of Ferrocore',
      { cause }
    )
  }
}
