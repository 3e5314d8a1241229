// Runs the benchmark, and prints its tables as Markdown. See docs/performance.md.
import { writeFileSync } from 'node:fs'
import { cpus, tmpdir } from 'node:os'
import { parseArgs } from 'node:util'
import { addon } from '../dist/log/addon.js'
import { chart } from './chart.js'
import { createMeasure } from './measure.js'
import { sections } from './sections.js'
import { workloads } from './workloads/index.js'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    dir: { type: 'string', default: tmpdir() },
    chart: { type: 'string' }
  }
})
const runs = Number(values.runs)
if (!positionals.every((name) => name in sections || name in workloads) || !(runs >= 1)) {
  console.error(
    'Usage: npm run bench -- [--runs N] [--dir FOLDER] [--chart FILE] [TABLE]... [WORKLOAD]...'
  )
  console.error(
    `Tables: ${Object.keys(sections).join(', ')}\nWorkloads: ${Object.keys(workloads).join(', ')}`
  )
  process.exit(2)
}

/** Whether a name is asked for. With none of its kind given, all are. */
const among = (kind) => (name) =>
  positionals.includes(name) || !positionals.some((given) => given in kind)

console.log(
  `${cpus().length} × ${cpus()[0].model}, ${addon.hashKernel()}, Node ${process.versions.node}, median of ${runs}`
)
const measure = createMeasure({ runs, dir: values.dir })
for (const name of Object.keys(sections).filter(among(sections))) {
  const bars = await sections[name](measure, among(workloads))
  if (bars && values.chart) writeFileSync(values.chart, chart(bars))
}
