// An Autobase whose view lists its values. `applied` gets each value that is applied.
module.exports = (applied = []) => ({
  valueEncoding: 'json',
  ackInterval: 0,
  open: (store) => store.get({ name: 'view', valueEncoding: 'json' }),
  async apply(nodes, view, host) {
    for (const { value } of nodes) {
      applied.push(value)
      if (value.indexer) await host.addWriter(Buffer.from(value.indexer, 'hex'), { indexer: true })
      else await view.append(value)
    }
  }
})
