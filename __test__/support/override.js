// Packages as an npm override of `hypercore` would make them, beside their copies on stock.
import Module, { createRequire } from 'node:module'
import { sep } from 'node:path'

const require = createRequire(import.meta.url)
const USERS = ['autobase', 'corestore'].map((name) => `node_modules${sep}${name}${sep}`)

function forget() {
  for (const id of Object.keys(require.cache))
    if (USERS.some((folder) => id.includes(folder))) delete require.cache[id]
}

/** A fresh copy of the package `name`, to which `hypercore` is the package `hypercore`. */
export function loadOn(hypercore, name) {
  const load = Module._load
  forget()
  Module._load = (request, ...rest) =>
    /^hypercore(\/|$)/.test(request) && !rest[0].filename.endsWith(`${sep}override.js`)
      ? require(request.replace('hypercore', hypercore))
      : load(request, ...rest)
  try {
    return require(name)
  } finally {
    Module._load = load
    forget()
  }
}
