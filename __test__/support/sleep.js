// SLEEP folders, as we and as stock write them.
import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Feed } from 'ferrocore'
import { folder, open } from './feeds.js'
import { call, openClassic, Stock9 } from './stock-9.js'

export function openSleep(t, storage, options = {}) {
  return open(t, Feed, storage, { format: 'sleep', ...options })
}

export function openStock(t, ...args) {
  return openClassic(t, Stock9, ...args)
}

/** A closed folder that `hypercore` has written, with one append for each of `batches`. */
export async function stockFolder(t, batches, { hypercore = Stock9, change, ...options } = {}) {
  const dir = folder(t)
  const feed = await openClassic(t, hypercore, dir, options)
  for (const batch of batches) await call(feed, 'append', batch)
  await change?.(feed)
  const { key, secretKey } = feed
  await call(feed, 'close')
  return { dir, key, keyPair: { publicKey: key, secretKey } }
}

/** Hands blocks from one stock feed to another, each with as much proof as it lacks. */
export async function transfer(from, to, indexes) {
  for (const index of indexes) {
    const proof = await call(from, 'proof', index, { digest: to.digest(index) })
    await call(to, 'put', index, await call(from, 'get', index), proof)
  }
}

/** Every file's bytes in hex, so that a difference reads well. */
export function contents(dir) {
  const read = (name) => [name, readFileSync(join(dir, name), 'hex')]
  return Object.fromEntries(readdirSync(dir).map(read))
}

/** Blocks as one string, which is much quicker to compare than many buffers. */
export function joined(blocks) {
  return blocks.join('|')
}
