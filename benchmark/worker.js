// One step of one workload on one implementation, in a process of its own.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { fill, workloads } from './workloads.js'

const { step, workload, implementation, folder, key, port } = JSON.parse(process.argv[2])
const { default: Hypercore } = await import(implementation)

function replicate(core, socket, isInitiator) {
  const stream = core.replicate(isInitiator).on('error', () => {})
  socket.setNoDelay(true).on('error', () => {})
  socket.pipe(stream).pipe(socket)
  return socket
}

const job = {
  ...workloads[workload],
  key,
  async open(feedKey) {
    const core = new Hypercore(folder, feedKey)
    await core.ready()
    return core
  },
  connect: (core) => replicate(core, connect(port, '127.0.0.1'), true)
}

if (step === 'seed') {
  const core = await job.open()
  await fill(core, job)
  const server = createServer((socket) => replicate(core, socket, false)).listen(0, '127.0.0.1')
  await once(server, 'listening')
  process.send({ key: core.key.toString('hex'), port: server.address().port })
  process.once('disconnect', () => process.exit())
} else {
  const start = performance.now()
  await job[step](job)
  const seconds = (performance.now() - start) / 1000
  process.send({ seconds, peakMiB: process.resourceUsage().maxRSS / 1024 }, () => process.exit())
}
