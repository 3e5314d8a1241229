// Copies a Ferrocore feed or store into a folder of Hypercore 11 or Corestore 7.
// Run it where `hypercore` and `corestore` are stock, without the override:
//
//   node back-to-stock.mjs FROM TO [USER_DATA_KEY...]

import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import Corestore from 'corestore'
import { Feed, Store } from 'ferrocore'
import Hypercore from 'hypercore'

const [from, to, ...userDataKeys] = process.argv.slice(2)
if (!to || existsSync(to)) throw new Error('Give the folder to copy, and one that does not exist')

const identityOf = ({ key, manifest, keyPair }) => ({ key, manifest, keyPair })

async function copy(ours, theirs) {
  await theirs.ready()
  const streams = [ours.replicate(true), theirs.replicate(false)]
  const connection = pipeline(streams[0], streams[1], streams[0])
  await Promise.race([download(ours, theirs), connection])
  for (const stream of streams) stream.destroy()
  for (const key of userDataKeys) {
    const value = await ours.getUserData(key)
    if (value !== null) await theirs.setUserData(key, value)
  }
  await Promise.all([theirs.close(), ours.close()])
}

/** Asks for each run of blocks that is held, so that a sparse feed stays sparse. */
async function download(ours, theirs) {
  if (ours.length === 0) {
    // Peers tell each other nothing of a feed that was truncated to nothing.
    if (ours.fork > 0 && theirs.writable) await theirs.truncate(0, { fork: ours.fork })
    return
  }
  while (theirs.length < ours.length) await theirs.update({ wait: true, force: true })
  for (let start = 0, end = 0; start < ours.length; start = ++end) {
    while (await ours.has(end)) end++
    if (end > start) await theirs.download({ start, end }).done()
  }
}

async function copyFeed() {
  const ours = new Feed(from, { readOnly: true })
  await ours.ready()
  await copy(ours, new Hypercore(to, identityOf(ours)))
}

async function copyStore() {
  const store = new Store(from, { readOnly: true })
  const primaryKey = readFileSync(join(from, 'primary-key'))
  const stock = new Corestore(to, primaryKey.length > 0 ? { primaryKey, unsafe: true } : {})
  for await (const key of store.keys()) {
    const ours = new Feed(store, key)
    const name = await ours.getUserData('corestore/name')
    const namespace = await ours.getUserData('corestore/namespace')
    const session = stock.session({ namespace })
    await copy(ours, session.get({ ...identityOf(ours), name: name?.toString() }))
    await session.close()
  }
  await Promise.all([stock.close(), store.close()])
}

await (existsSync(join(from, 'primary-key')) ? copyStore() : copyFeed())
