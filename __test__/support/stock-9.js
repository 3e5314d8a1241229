// Hypercore 6 to 9 and their streams, from the packages in `../stock`, and callbacks as promises.
import { createRequire } from 'node:module'

export const require9 = createRequire(new URL('../stock/9/', import.meta.url))
export const requireOlder = createRequire(new URL('../stock/6-8/', import.meta.url))

export const Stock9 = require9('hypercore')
export const ram = require9('random-access-memory')

/** Calls a method that ends in a callback, and resolves to its first result. */
export function call(feed, method, ...args) {
  return new Promise((resolve, reject) => {
    feed[method](...args, (error, result) => (error ? reject(error) : resolve(result)))
  })
}

/** Opens a feed of any callback-style implementation, for as long as one test. */
export async function openClassic(t, hypercore, ...args) {
  const feed = hypercore(...args)
  feed.on('error', () => {})
  t.teardown(() => call(feed, 'close').catch(() => {}))
  await call(feed, 'ready')
  return feed
}
