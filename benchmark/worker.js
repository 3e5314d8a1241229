// One step of one workload on one implementation, in a process of its own.
import { createRequire } from 'node:module'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { promisify } from 'node:util'
import { loadOn } from '../__test__/support/override.js'
import { workloads } from './workloads/index.js'

const task = JSON.parse(process.argv[2])
const workload = workloads[task.workload]

/** Gives a feed with Hypercore 9's callbacks the promises that the workloads use. */
function promising(hypercore) {
  return function (storage, key, options) {
    const feed = hypercore(storage, key, options)
    const methods = ['ready', 'append', 'get', 'close'].map((name) => [
      name,
      promisify(feed[name].bind(feed))
    ])
    return {
      ...Object.fromEntries(methods),
      createReadStream: () => feed.createReadStream(),
      get length() {
        return feed.length
      },
      get byteLength() {
        return feed.byteLength
      },
      get contiguousLength() {
        return feed.has(0, feed.length) ? feed.length : -1
      }
    }
  }
}

async function load(name) {
  if (name === 'hypercore-9')
    return promising(createRequire(new URL('../__test__/stock/9/', import.meta.url))('hypercore'))
  const { default: loaded } = await import(name)
  return name === 'ferrocore/classic' ? promising(loaded) : loaded
}

const Hypercore = await load(task.implementation)
const job = {
  ...workload,
  ...task,
  Hypercore,
  extra: workload.needs?.map((name) => loadOn(task.implementation, name)),
  async open(key = null, storage = task.folder) {
    const core = new Hypercore(storage, key, { ...task.options })
    await core.ready()
    return core
  }
}

const delay = monitorEventLoopDelay({ resolution: 1 })
delay.enable()
const start = performance.now()
const result = await job[task.step](job)
const seconds = (performance.now() - start) / 1000
delay.disable()
const figures = {
  seconds,
  peakMiB: process.resourceUsage().maxRSS / 1024,
  delayMs: delay.percentile(99) / 1e6
}
process.send({ ...figures, ...result })
process.once('disconnect', () => process.exit())
