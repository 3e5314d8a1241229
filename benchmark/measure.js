// Runs workloads in fresh processes, and gives medians.
import { fork, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { workloads } from './workloads/index.js'

const STEP_LIMIT_MS = 5 * 60_000

const remove = (folder) => rmSync(folder, { recursive: true })
/** ext4 is slow to make files just after it has deleted many, which the next run would pay for. */
const removedLast = []
process.once('exit', () => removedLast.forEach(remove))

/** Resolves to what the worker reports, and to the ways to ask it for more and to let it go. */
async function start({ env, ...task }) {
  const child = fork(new URL('worker.js', import.meta.url), [JSON.stringify(task)], {
    env: { ...process.env, ...env },
    timeout: STEP_LIMIT_MS
  })
  const exited = once(child, 'exit')
  const failed = exited.then(() =>
    Promise.reject(new Error(`${task.workload}: ${task.step} failed on ${task.implementation}`))
  )
  const [report] = await Promise.race([once(child, 'message'), failed])
  const askAgain = async () => {
    child.send('report')
    return (await Promise.race([once(child, 'message'), failed]))[0]
  }
  return { report, askAgain, end: () => (child.connected && child.disconnect(), exited) }
}

async function perform(task) {
  const { report, end } = await start(task)
  await end()
  return report
}

async function measureOnce({ server, ...given }, dir) {
  const { prepare, prepareServed, serve, check, hasManyFiles } = workloads[given.workload]
  const scratch = mkdtempSync(join(dir, 'ferrocore-bench-'))
  const task = { ...given, folder: join(scratch, 'feed') }
  const serving = { implementation: server ?? task.implementation, folder: join(scratch, 'served') }
  if (prepareServed) await perform({ ...task, ...serving, step: 'prepareServed' })
  const seeder = serve && (await start({ ...task, ...serving, step: 'serve' }))
  try {
    if (prepare) await perform({ ...task, step: 'prepare' })
    // Stock leaves its writes to the system, which must not do them during someone else's turn.
    spawnSync('sync')
    const result = await perform({
      ...task,
      key: seeder?.report.key,
      port: seeder?.report.port,
      step: 'run'
    })
    const ofServer = seeder?.report.reportsAgain ? await seeder.askAgain() : {}
    if (check) await perform({ ...task, step: 'check' })
    return { ...result, ...ofServer }
  } finally {
    await seeder?.end()
    if (hasManyFiles) removedLast.push(scratch)
    else remove(scratch)
  }
}

function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b)
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2
}

/**
 * Gives the function that measures some tasks, which take turns. A task names a `workload` and an
 * `implementation`, and may give `options`, `env`, another `server`, and sizes of its own.
 */
export function createMeasure({ runs, dir }) {
  const measured = new Map()
  return async (given, times = runs) => {
    const tasks = given.map((task) => ({ implementation: 'ferrocore', ...task }))
    const due = tasks.filter((task) => !measured.has(JSON.stringify(task)))
    const results = due.map(() => [])
    for (let run = 0; run < times; run++) {
      for (const [position, task] of due.entries())
        results[position].push(await measureOnce(task, dir))
    }
    due.forEach((task, position) => {
      const names = Object.keys(results[position][0])
      const figures = Object.fromEntries(
        names.map((name) => [name, median(results[position].map((result) => result[name]))])
      )
      const { count, size, reads = count } = { ...workloads[task.workload], ...task }
      measured.set(JSON.stringify(task), { ...figures, size, rate: reads / figures.seconds })
    })
    return tasks.map((task) => measured.get(JSON.stringify(task)))
  }
}
