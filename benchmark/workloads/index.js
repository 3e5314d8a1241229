// What is measured. A workload runs on any implementation through Hypercore's own API, and checks
// its result. `run` is timed; `prepare`, `prepareServed`, `serve` and `check` are not. Each has a
// process of its own.
import autobase from './autobase.js'
import files from './files.js'
import hyperbee from './hyperbee.js'
import local from './local.js'
import network from './network.js'
import server from './server.js'
import stores from './stores.js'

export const workloads = {
  ...local,
  ...hyperbee,
  ...autobase,
  ...network,
  ...files,
  ...stores,
  ...server
}
