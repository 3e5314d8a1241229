// The tables on many feeds and on the server. They take what those in sections.js take.
import { heading, round, row, speed, times } from './tables.js'
import { workloads } from './workloads/index.js'

const STOCK = 'hypercore-11'
const mebibytes = (...figures) => figures.map(Math.round).join(', ')
/** `rate` counts feeds a second. */
const inBytes = ({ rate, size }, workload) =>
  speed({ rate: rate * workloads[workload].blocks, size })

async function feeds(measure, isWanted) {
  const columns = ['On Ferrocore', 'On stock 11', 'Ratio', 'Peak MiB: ours, 11']
  heading('Many feeds, through Corestore 7', 'Workload', ...columns)
  const rows = [
    ['feeds-write', ''],
    ['feeds-write', ", `durability: 'none'`", { durability: 'none' }],
    ['feeds-read', '']
  ]
  for (const [workload, variant, options] of rows.filter(([workload]) => isWanted(workload))) {
    const [ours, stock] = await measure([
      { workload, options },
      { workload, implementation: STOCK }
    ])
    const rates = [ours, stock].map(({ rate }) => `${round(rate)} feeds/s`)
    const peaks = mebibytes(ours.peakMiB, stock.peakMiB)
    row(workloads[workload].title + variant, ...rates, times(ours.rate / stock.rate), peaks)
  }
}

async function readers(measure) {
  const workload = 'readers-clone'
  const columns = ['Speed', 'Ratio', "Server's CPU time", 'Ratio', "Server's peak MiB"]
  heading(workloads[workload].title, 'Server and readers', ...columns)
  const pairs = {
    'Corestore 7 on stock, stock readers': { implementation: STOCK },
    '`ferrocore serve`, stock readers': { implementation: STOCK, server: 'ferrocore' },
    '`ferrocore serve`, Ferrocore readers': {}
  }
  const results = await measure(Object.values(pairs).map((pair) => ({ workload, ...pair })))
  Object.keys(pairs).forEach((title, position) => {
    const [base, result] = [results[0], results[position]]
    row(
      title,
      inBytes(result, workload),
      times(result.rate / base.rate),
      `${round(result.serverSeconds)} s`,
      times(base.serverSeconds / result.serverSeconds),
      mebibytes(result.serverPeakMiB)
    )
  })
}

async function server(measure, isWanted) {
  heading('The capacity of one server', 'What', 'Figure')
  const rows = [
    ['server-start', 'Ready, with 100,000 feeds on disk', ({ readyMs }) => `${round(readyMs)} ms`],
    ['server-start', 'Its memory when idle', ({ idleMiB }) => `${round(idleMiB)} MiB`],
    [
      'server-feeds',
      'Each of 10,000 open feeds, with one peer',
      ({ eachKiB }) => `${round(eachKiB)} KiB`
    ],
    [
      'server-peers',
      'Each of 1,000 connections, with one feed',
      ({ eachKiB }) => `${round(eachKiB)} KiB`
    ],
    ['server-http', 'HTTP, 16 downloads at once', (result) => inBytes(result, 'server-http')]
  ]
  for (const [workload, title, show] of rows.filter(([workload]) => isWanted(workload))) {
    const [result] = await measure([{ workload }], workload === 'server-start' ? 1 : undefined)
    row(title, show(result))
  }
}

export const serverSections = { feeds, readers, server }
