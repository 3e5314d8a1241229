// An application whose `hypercore` is Ferrocore, as the npm override would make it.
const Module = require('node:module')

const resolve = Module._resolveFilename
Module._resolveFilename = (name, parent, ...rest) =>
  /^hypercore(\/|$)/.test(name)
    ? resolve.call(Module, name.replace('hypercore', 'ferrocore'), module, ...rest)
    : resolve.call(Module, name, parent, ...rest)

const Corestore = require('corestore')
const Hyperdrive = require('hyperdrive')

const scenarios = {
  async autobase(store) {
    const [Autobase, applied] = [require('autobase'), []]
    const base = new Autobase(store.session(), null, require('./autobase.cjs')(applied))
    await base.ready()
    await base.update()
    const { length, signedLength } = base.view
    await base.append('e')
    const view = []
    for await (const value of base.view.createReadStream()) view.push(value)
    await base.close()
    return { key: base.key.toString('hex'), length, signedLength, applied, view }
  },

  async drive(store) {
    const drive = new Hyperdrive(store.namespace('files'))
    await drive.put('/new.txt', 'added')
    const files = {}
    for await (const { key } of drive.list()) files[key] = String(await drive.get(key))
    const first = String(await drive.checkout(2).get('/a.txt'))
    return { key: drive.key.toString('hex'), files, first }
  },

  async names(store, topic) {
    const found = { primaryKey: store.primaryKey.toString('hex'), listed: 0, group: [] }
    for (const [space, from] of Object.entries({ top: store, inner: store.namespace('inner') })) {
      const feed = from.get({ name: 'log', valueEncoding: 'utf-8' })
      await feed.append('more')
      found[space] = [feed.key.toString('hex'), await feed.get(0), feed.length]
    }
    for await (const _ of store.list(store.namespace('inner').ns)) found.listed++
    for await (const key of store.notifyGroup(Buffer.from(topic, 'hex')).updates()) {
      found.group.push(key.toString('hex'))
    }
    return found
  }
}

async function main([name, dir, ...args]) {
  const store = new Corestore(dir)
  await store.ready()
  console.log(JSON.stringify(await scenarios[name](store, ...args)))
  await store.close()
}

main(process.argv.slice(2))
