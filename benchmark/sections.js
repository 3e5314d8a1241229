// The benchmark's tables. Each takes the function that measures, and the test of what was asked for.
import { execFileSync } from 'node:child_process'
import { serverSections } from './server-sections.js'
import { heading, percent, round, row, speed, times } from './tables.js'
import { workloads } from './workloads/index.js'

const STOCKS = ['hypercore-10', 'hypercore-11']
const MAIN = [
  'append-single',
  'append-small',
  'write-stream',
  'append-large',
  'get-random',
  'stream-small',
  'stream-large',
  'clone-small',
  'clone-large',
  'bee-put',
  'bee-get',
  'base-append',
  'audit'
]
const titleOf = (workload) => workloads[workload].title
const beside = (workload, others) => [
  { workload },
  ...others.map((implementation) => ({ workload, implementation }))
]

/** Returns the bars of the chart. */
async function stock(measure, isWanted) {
  heading(
    'Beside stock',
    'Workload',
    'Ferrocore',
    'Stock 10',
    'Stock 11',
    'Ratio',
    'Peak MiB: ours, 10, 11',
    'Our loop delay, p99'
  )
  const bars = []
  for (const workload of MAIN.filter(isWanted)) {
    const { runsOn = STOCKS } = workloads[workload]
    const [ours, ...stocks] = await measure(beside(workload, runsOn))
    const ratio = ours.rate / Math.max(...stocks.map(({ rate }) => rate))
    const columns = [ours, ...STOCKS.map((name) => stocks[runsOn.indexOf(name)])]
    const cells = (show) => columns.map((result) => (result ? show(result) : '–'))
    row(
      titleOf(workload),
      ...cells(speed),
      times(ratio),
      cells(({ peakMiB }) => Math.round(peakMiB)).join(', '),
      `${ours.delayMs.toFixed(1)} ms`
    )
    bars.push({ title: titleOf(workload), ratio, figure: speed(ours) })
  }
  return bars
}

async function mixed(measure, isWanted) {
  heading(
    'With stock at one end',
    'Workload',
    'Stock at both ends',
    'Stock serves Ferrocore',
    'Ferrocore serves stock'
  )
  for (const workload of ['clone-small', 'clone-large'].filter(isWanted)) {
    const stocks = await measure(beside(workload, STOCKS).slice(1))
    const faster = stocks[0].rate > stocks[1].rate ? 0 : 1
    const [other, base] = [STOCKS[faster], stocks[faster]]
    const both = await measure([
      { workload, server: other },
      { workload, implementation: other, server: 'ferrocore' }
    ])
    row(
      titleOf(workload),
      `${speed(base)} (${other.slice(-2)})`,
      ...both.map((result) => `${speed(result)}, ${times(result.rate / base.rate)}`)
    )
  }
}

async function limits(measure, isWanted) {
  const args = ['bench', '--quiet', '--locked', '--package', 'ferrocore', '--bench', 'limits']
  const engine = JSON.parse(execFileSync('cargo', args, { stdio: ['ignore', 'pipe', 'inherit'] }))
  const [disk, read, wire, bee] = await measure(
    ['write-and-sync', 'bare-read', 'secret-stream', 'bare-bee-get'].map((workload) => ({
      workload
    }))
  )
  const [folders] = await measure([{ workload: 'bare-folders', env: { UV_THREADPOOL_SIZE: 32 } }])
  const small = (rate) => ({ rate, size: 256 })
  const inSmall = ({ rate, size }) => small((rate * size) / 256)
  const signing = ['Signing', small(engine.signatures)]
  const hashSmall = ['Hashing the tree, one core', small(engine.smallBlocks)]
  const hashLarge = ['Hashing the tree, all cores', { rate: engine.largeBlocks, size: 65_536 }]
  const rows = [
    ['append-single', ...signing],
    ['append-small', ...hashSmall],
    ['write-stream', ...hashSmall],
    ['append-large', 'A bare write and sync', disk],
    ['append-large', ...hashLarge],
    ['get-random', 'Three reads from the cache', small(engine.reads / 3)],
    ['stream-small', 'A bare read from the cache', inSmall(read)],
    ['stream-large', 'A bare read from the cache', read],
    ['clone-small', 'A bare secret-stream', inSmall(wire)],
    ['clone-large', 'A bare secret-stream', wire],
    ['bee-put', ...signing],
    ['bee-get', 'Hyperbee on an array in memory', bee],
    ['audit', ...hashLarge],
    ['feeds-write', 'Making and syncing as many files', folders]
  ]
  heading("Beside the machine's limits", 'Workload', 'Limit', 'Its speed', 'Ferrocore reaches')
  for (const [workload, name, limit] of rows.filter(([workload]) => isWanted(workload))) {
    const [ours] = await measure([{ workload }])
    row(titleOf(workload), name, speed(limit), percent(ours.rate / limit.rate))
  }
}

async function variants(measure, isWanted) {
  const names = ['append-single', 'append-small', 'append-large'].filter(isWanted)
  heading('Kernels, hashes and durability', 'Variant', ...names.map(titleOf))
  for (const [title, variant] of Object.entries({
    'The defaults': {},
    AVX2: { env: { FERROCORE_SIMD: 'avx2' } },
    Portable: { env: { FERROCORE_SIMD: 'portable' } },
    BLAKE3: { options: { hash: 'blake3' } },
    "`durability: 'each'`": { options: { durability: 'each' } },
    "`durability: 'none'`": { options: { durability: 'none' } }
  })) {
    row(title, ...(await measure(names.map((workload) => ({ workload, ...variant })))).map(speed))
  }
}

async function scale(measure, isWanted) {
  heading('At ten times the size', 'Workload', 'Ferrocore', 'Time per block', 'Peak memory')
  for (const workload of MAIN.filter(isWanted)) {
    const { count, reads } = workloads[workload]
    const [base] = await measure([{ workload }])
    const [tenfold] = await measure(
      [{ workload, count: 10 * count, ...(reads && { reads: 10 * reads }) }],
      1
    )
    row(
      titleOf(workload),
      speed(tenfold),
      `${(base.rate / tenfold.rate).toFixed(2)}×`,
      `${(tenfold.peakMiB / base.peakMiB).toFixed(2)}×`
    )
  }
}

async function latency(measure, isWanted) {
  heading('Latency', 'Workload', 'Ferrocore', 'Stock 10', 'Stock 11')
  if (isWanted('live')) {
    const results = await measure(beside('live', STOCKS))
    row(titleOf('live'), ...results.map(({ latencyMs }) => `${round(latencyMs)} ms`))
  }
  if (isWanted('reopen')) {
    const [{ seconds }] = await measure([{ workload: 'reopen' }], 1)
    row(`${titleOf('reopen')}: 20 million blocks`, `${round(1000 * seconds)} ms`, '', '')
  }
}

async function sleep(measure, isWanted) {
  heading('SLEEP folders', 'Workload', '`ferrocore/classic`', 'Stock 9', 'Ratio')
  for (const workload of [
    'append-small',
    'append-large',
    'get-random',
    'stream-small',
    'stream-large'
  ].filter(isWanted)) {
    const [ours, nine] = await measure(
      ['ferrocore/classic', 'hypercore-9'].map((implementation) => ({ workload, implementation }))
    )
    row(titleOf(workload), speed(ours), speed(nine), times(ours.rate / nine.rate))
  }
}

async function archives(measure) {
  heading('Archives', 'Blocks', 'Copy and sync the file', 'Export', 'Import')
  for (const size of ['small', 'large']) {
    const [copy, ...ours] = await measure(
      ['copy', 'export', 'import'].map((name) => ({ workload: `${name}-${size}` }))
    )
    row(
      size,
      speed(copy),
      ...ours.map((result) => `${speed(result)}, ${percent(result.rate / copy.rate)}`)
    )
  }
}

export const sections = {
  stock,
  mixed,
  limits,
  variants,
  scale,
  latency,
  sleep,
  archives,
  ...serverSections
}
