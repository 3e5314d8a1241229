// Feeds, folders and connections that last as long as one test.
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import Hypercore from 'ferrocore'
import Stock10 from 'hypercore-10'
import Stock11 from 'hypercore-11'

export const stocks = { 'stock 10': Stock10, 'stock 11': Stock11 }
export { Stock10, Stock11 }

export function folder(t) {
  const path = mkdtempSync(join(tmpdir(), 'ferrocore-'))
  t.teardown(() => rmSync(path, { recursive: true, force: true }))
  return path
}

export async function open(t, Class, storage, ...args) {
  const feed = new Class(storage, ...args)
  t.teardown(() => feed.close().catch(() => {}))
  await feed.ready()
  return feed
}

export function create(t, ...args) {
  return open(t, Hypercore, folder(t), ...args)
}

export function createStock(t, Stock, ...args) {
  return open(t, Stock, folder(t), ...args)
}

/** Returns the function that disconnects them. */
export function connect(t, a, b) {
  const streams = [
    a.replicate(true, { keepAlive: false }),
    b.replicate(false, { keepAlive: false })
  ]
  const closed = streams.map((stream) => {
    stream.on('error', () => {})
    return new Promise((resolve) => stream.once('close', resolve))
  })
  streams[0].pipe(streams[1]).pipe(streams[0])
  const disconnect = () => {
    for (const stream of streams) stream.destroy()
    return Promise.all(closed)
  }
  t.teardown(disconnect)
  return Object.assign(disconnect, { streams })
}

/** Resolves once `condition` holds, looking again at each `event`. */
export async function until(feed, event, condition) {
  while (!condition()) await once(feed, event)
}

export function blocks(count, prefix = 'block') {
  return Array.from({ length: count }, (_, index) => Buffer.from(`${prefix} ${index}`))
}

export async function collect(stream) {
  const items = []
  for await (const item of stream) items.push(item)
  return items
}
