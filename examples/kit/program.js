// The life of a command-line program: its errors, Ctrl-C, and closing what it opened.

import { once } from 'node:events'
import { constants } from 'node:os'
import { createInterface } from 'node:readline'

/** @type {(() => unknown)[]} */
const cleanups = []

/**
 * Runs `cleanup` when the program ends, before those that were deferred earlier.
 * @param {() => unknown} cleanup
 */
export function defer(cleanup) {
  cleanups.push(cleanup)
}

/**
 * Runs `main` until it ends, fails or is interrupted. A failure is one line, and status 1.
 * @param {() => Promise<unknown>} main
 */
export async function run(main) {
  const signals = /** @type {const} */ (['SIGINT', 'SIGTERM']).map(async (name) => {
    await once(process, name)
    process.exitCode = 128 + constants.signals[name]
  })
  await Promise.race([main(), ...signals]).catch(fail)
  while (cleanups.length > 0) await Promise.resolve().then(cleanups.pop()).catch(fail)
}

/** @param {unknown} error */
function fail(error) {
  warn(error)
  process.exitCode = 1
}

/** @param {unknown} error */
export function warn(error) {
  console.error(`error: ${error instanceof Error ? error.message : error}`)
}

/**
 * For a command that goes on until Ctrl-C.
 * @returns {Promise<never>}
 */
export function forever() {
  return new Promise(() => {})
}

/** The lines of standard input that are not blank. */
export async function* inputLines() {
  defer(() => process.stdin.destroy())
  for await (const line of createInterface({ input: process.stdin })) {
    if (line.trim() !== '') yield line
  }
}
