// Folders that stock wrote, and ways to migrate them and to look at the result.
import { createHash } from 'node:crypto'
import { lstatSync, readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import Corestore from 'corestore'
import { CLI, launch, place } from '../cli/processes.js'
import { folder } from '../support/feeds.js'
import { root } from '../support/scripts.js'

const beside = (name) => fileURLToPath(new URL(name, import.meta.url))

/** A closed Corestore 7 folder, with what `fill` returned. */
export async function stockStore(t, fill) {
  const dir = folder(t)
  const store = new Corestore(dir)
  try {
    await store.ready()
    return { dir, primaryKey: store.primaryKey, ...(await fill(store)) }
  } finally {
    await store.close()
  }
}

export async function named(store, name, values, options) {
  const feed = store.get({ name, ...options })
  await feed.append(values)
  return feed
}

/** Changes a feed's records behind Hypercore's back. */
export async function tamper(feed, change) {
  const batch = feed.state.storage.write()
  change(batch)
  await batch.flush()
}

/** Every name, time and byte under `dir`. */
export function snapshot(dir) {
  return ['.', ...readdirSync(dir, { recursive: true }).toSorted()].map((name) => {
    const facts = lstatSync(join(dir, name))
    const bytes = facts.isFile() ? readFileSync(join(dir, name)) : ''
    return [name, facts.mtimeMs, facts.ctimeMs, createHash('sha256').update(bytes).digest('hex')]
  })
}

/** Starts the command. `probe` is for probe.cjs. */
export function startMigration(t, args, probe) {
  const preload = probe ? ['--require', beside('probe.cjs')] : []
  const env = { ...process.env, PROBE: JSON.stringify(probe) }
  return launch(t, process.execPath, [...preload, CLI, 'migrate', ...args], { env })
}

export function migrate(t, args, probe) {
  return startMigration(t, args, probe).done
}

/** Migrates `dir`, checks that this worked and changed nothing there, and gives the new folder. */
export async function migrated(t, dir) {
  const [before, target] = [snapshot(dir), place(t)]
  const { status, stderr } = await migrate(t, [dir, target])
  t.is(status, 0, stderr)
  t.deepEqual(snapshot(dir), before)
  t.deepEqual(readdirSync(join(target, '..')), ['feed'])
  return target
}

/** Checks the line that a failed migration ends with. */
export function ended(t, { status, stderr }, code, pattern, expectedStatus = 1) {
  const line = stderr.trimEnd().split('\n').at(-1)
  t.regex(line, new RegExp(`^ferrocore: ${code}: `))
  t.regex(line, pattern)
  t.is(status, expectedStatus)
}

/** Runs a scenario of application.cjs, where `hypercore` is Ferrocore, and gives its result. */
export async function application(t, ...args) {
  const command = [beside('application.cjs'), ...args]
  const { status, stdout, stderr } = await launch(t, process.execPath, command, { cwd: root }).done
  t.is(status, 0, stderr)
  return JSON.parse(stdout)
}

/** All that an application can see of a feed, on stock or on Ferrocore. */
export async function describe(feed) {
  await feed.ready()
  const { key, length, byteLength, fork, contiguousLength, manifest, keyPair, writable } = feed
  const reads = Array.from({ length }, (_, index) => feed.get(index, { wait: false, raw: true }))
  const upgrade = { start: 0, length }
  return {
    length,
    byteLength,
    fork,
    contiguousLength,
    writable,
    key,
    manifest,
    secretKey: keyPair?.secretKey ?? null,
    signature: length > 0 ? (await feed.proof({ upgrade })).upgrade.signature : null,
    blocks: (await Promise.all(reads)).map((block) => block?.toString('base64')).join()
  }
}
