import test from 'ava'
import { join } from 'node:path'
import { folder } from '../support/feeds.js'
import { execute, root } from '../support/scripts.js'

for (const subject of [
  'a feed',
  'a SLEEP feed',
  'a classic feed',
  'a Dat stream',
  'a store',
  'the constructors, static members and archives'
]) {
  test(`no call on ${subject} crashes the process or damages a feed`, async (t) => {
    for (const seed of ['1', '2']) {
      const script = join(root, '__test__/misuse/calls.js')
      const { stdout } = await execute(process.execPath, [script, subject, seed], {
        cwd: folder(t)
      })
      const { calls, ...outcome } = JSON.parse(stdout)
      t.deepEqual(outcome, { corrupt: false, faults: [] }, `seed ${seed}`)
      t.true(calls > 400)
    }
  })
}
