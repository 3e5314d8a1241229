// Unmodified Autobase on each implementation: one indexer, whose view lists the values.
import assert from 'node:assert/strict'
import { checkBlock, randomBlocks } from './blocks.js'

async function withBase({ extra: [Corestore, Autobase], folder }, use) {
  const base = new Autobase(new Corestore(folder), null, {
    ackInterval: 0,
    open: (store) => store.get('view'),
    async apply(nodes, view) {
      for (const { value } of nodes) await view.append(value)
    }
  })
  await base.ready()
  await use(base)
  await base.close()
}

/** Each append resolves once it is applied, and the view is signed up to it. */
function appendAll(job) {
  return withBase(job, async (base) => {
    for (const [index, value] of randomBlocks(job.count, job.size).entries()) {
      value.writeUInt32LE(index)
      await base.append(value)
    }
    assert.equal(base.view.signedLength, job.count)
  })
}

function checkView(job) {
  return withBase(job, async ({ view }) => {
    assert.equal(view.signedLength, job.count)
    for (let index = 0; index < job.count; index++)
      checkBlock(await view.get(index), index, job.size)
  })
}

export default {
  'base-append': {
    needs: ['corestore', 'autobase'],
    runsOn: ['hypercore-11'],
    count: 2000,
    size: 256,
    title: 'Autobase append and apply',
    run: appendAll,
    check: checkView
  }
}
