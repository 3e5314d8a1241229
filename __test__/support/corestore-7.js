// Corestore 7 on a Hypercore of our choosing, as an npm override would give it.
import { createRequire } from 'node:module'

const require = createRequire(import.meta.url)

/** Only the first call in a process has a choice. */
export function corestoreOn(Hypercore) {
  const id = createRequire(require.resolve('corestore')).resolve('hypercore')
  const before = require.cache[id]
  require.cache[id] = { id, filename: id, loaded: true, exports: Hypercore }
  const Corestore = require('corestore')
  if (before) require.cache[id] = before
  else delete require.cache[id]
  return Corestore
}
