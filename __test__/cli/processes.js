// Runs the command line in processes that last no longer than one test.
import { spawn } from 'node:child_process'
import { EventEmitter, once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import Hypercore from 'ferrocore'
import { folder, open } from '../support/feeds.js'

export const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))

export function launch(t, command, args, options) {
  const child = spawn(command, args.map(String), options)
  const output = { stdout: [], stderr: [] }
  const news = new EventEmitter()
  const text = (name) => Buffer.concat(output[name]).toString()
  for (const name of ['stdout', 'stderr']) {
    child[name]?.on('data', (chunk) => output[name].push(chunk) && news.emit(name))
  }
  child.stdin?.on('error', () => {})
  const done = once(child, 'close').then(([status, signal]) => {
    const bytes = Buffer.concat(output.stdout)
    return { status, signal, bytes, stdout: text('stdout'), stderr: text('stderr') }
  })
  t.teardown(() => child.kill('SIGKILL') && done)

  /** Resolves to the match, once the stream called `name` has shown `pattern`. */
  async function shows(name, pattern) {
    while (!pattern.test(text(name))) {
      const ended = await Promise.race([once(news, name).then(() => null), done])
      if (ended) throw new Error(`It ended without showing ${pattern}: ${ended.stderr}`)
    }
    return pattern.exec(text(name))
  }
  const stop = (signal) => child.kill(signal) && done
  return { child, done, shows, stop }
}

export function start(t, ...args) {
  return launch(t, process.execPath, [CLI, ...args])
}

export function run(t, args, input = '') {
  const { child, done } = start(t, ...args)
  child.stdin.end(input)
  return done
}

/** Checks that a command failed with one line, of this code and matching `pattern`. */
export function failed(t, { status, stderr }, code, pattern = /./, expectedStatus = 1) {
  t.regex(stderr, new RegExp(`^ferrocore: ${code}: [^\\n]+\\n$`))
  t.regex(stderr, pattern)
  t.is(status, expectedStatus)
}

/** A path at which nothing exists yet. */
export function place(t, ...names) {
  return join(folder(t), 'feed', ...names)
}

export function file(t, bytes) {
  const path = join(folder(t), 'input')
  writeFileSync(path, bytes)
  return path
}

/** A folder that holds a closed feed of `blocks`, as `change` has left it. */
export async function stored(t, blocks, change = () => {}) {
  const dir = folder(t)
  const feed = await open(t, Hypercore, dir)
  await feed.append(blocks)
  await change(feed)
  const key = feed.key.toString('hex')
  await feed.close()
  return { dir, key }
}

/** The blocks in a folder, with null for those that are not held. */
export async function blocksIn(t, dir) {
  const feed = await open(t, Hypercore, dir, { readOnly: true })
  const blocks = await feed.getBatch(0, feed.length, { wait: false })
  await feed.close()
  return blocks
}
