import test from 'ava'
import { join } from 'node:path'
import { folder } from '../support/feeds.js'
import { execute, root } from '../support/scripts.js'

for (const format of ['hypercore', 'sleep']) {
  test(`no call on a ${format} feed crashes the process or damages the feed`, async (t) => {
    for (const seed of ['1', '2', '3']) {
      const script = join(root, '__test__/misuse/calls.js')
      const { stdout } = await execute(process.execPath, [script, format, seed], { cwd: folder(t) })
      const { calls, ...outcome } = JSON.parse(stdout)
      t.deepEqual(outcome, { corrupt: false, faults: [] }, `seed ${seed}`)
      t.true(calls > 2000)
    }
  })
}
