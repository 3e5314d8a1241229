// Runs each workload on Ferrocore and on stock, in turn, and prints medians. See docs/performance.md.
import { fork, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { addon } from '../dist/log/addon.js'
import { workloads } from './workloads.js'

const IMPLEMENTATIONS = ['ferrocore', 'hypercore-10', 'hypercore-11']

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '3' }, dir: { type: 'string', default: tmpdir() } }
})
const runs = Number(values.runs)
const unknown = positionals.find((name) => !(name in workloads))
if (unknown || !(runs >= 1)) {
  console.error(
    `Usage: npm run bench -- [--runs N] [--dir FOLDER] [${Object.keys(workloads).join('|')}]...`
  )
  process.exit(2)
}

/** Resolves to what the worker reports, and to the way to let it go. */
async function start(task) {
  const child = fork(new URL('worker.js', import.meta.url), [JSON.stringify(task)])
  const exited = once(child, 'exit')
  const failed = exited.then(() =>
    Promise.reject(new Error(`${task.workload}: ${task.step} failed on ${task.implementation}`))
  )
  const [report] = await Promise.race([once(child, 'message'), failed])
  return { report, end: () => (child.connected && child.disconnect(), exited) }
}

async function perform(task) {
  const { report, end } = await start(task)
  await end()
  return report
}

async function measure(workload, implementation) {
  const { prepare, check, seeded } = workloads[workload]
  const scratch = mkdtempSync(join(values.dir, 'ferrocore-bench-'))
  const task = { workload, implementation, folder: join(scratch, 'feed') }
  const seeder = seeded
    ? await start({ ...task, step: 'seed', folder: join(scratch, 'seed') })
    : null
  try {
    if (prepare) await perform({ ...task, step: 'prepare' })
    // Stock leaves its writes to the system, which must not do them during someone else's turn.
    spawnSync('sync')
    const result = await perform({ ...task, ...seeder?.report, step: 'run' })
    if (check) await perform({ ...task, step: 'check' })
    return result
  } finally {
    await seeder?.end()
    rmSync(scratch, { recursive: true })
  }
}

function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b)
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2
}

function rate({ count, size, reads = count }, seconds) {
  const [amount, unit] = size < 1024 ? [reads, 'blocks/s'] : [(count * size) / 2 ** 20, 'MiB/s']
  return `${Number((amount / seconds).toPrecision(3)).toLocaleString('en')} ${unit}`
}

console.log(
  `${cpus().length} × ${cpus()[0].model}, ${addon.hashKernel()}, Node ${process.versions.node}, median of ${runs}\n`
)
console.log('| Workload | Ferrocore | Stock 10 | Stock 11 | Ratio | Peak MiB: ours, 10, 11 |')
console.log('| --- | --: | --: | --: | --: | --: |')
for (const name of positionals.length > 0 ? positionals : Object.keys(workloads)) {
  const results = IMPLEMENTATIONS.map(() => [])
  for (let run = 0; run < runs; run++) {
    for (const [column, implementation] of IMPLEMENTATIONS.entries())
      results[column].push(await measure(name, implementation))
  }
  const times = results.map((column) => median(column.map(({ seconds }) => seconds)))
  const peaks = results.map((column) => Math.round(median(column.map(({ peakMiB }) => peakMiB))))
  const ratio = `${(Math.min(...times.slice(1)) / times[0]).toFixed(1)}×`
  const rates = times.map((seconds) => rate(workloads[name], seconds))
  console.log(`| ${[workloads[name].title, ...rates, ratio, peaks.join(', ')].join(' | ')} |`)
}
