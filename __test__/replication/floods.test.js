import test from 'ava'
import { join } from 'node:path'
import { folder } from '../support/feeds.js'
import { execute, root } from '../support/scripts.js'

/** What the whole process may take: the feed, its honest reader and the flooder. */
const HEAP_MIB = 160
const GROWTH_MIB = 250
const UNREAD = /left 262144 messages unread/

const OUTCOMES = {
  hypercore: {
    requests: /dropped/,
    'requests that wait for a sync': /kept/,
    'invalid requests': /dropped/,
    'wants for bitfields': /kept/,
    'wants for ranges': UNREAD,
    ranges: /kept/,
    'one bitfield': /dropped/,
    'extension messages': /kept/,
    'signed trees': /kept/,
    'pushes at a stalled disk': /kept/,
    'opens, unread': UNREAD,
    'opens in one frame': /more than 131072 feeds at once/,
    'opens that wait for a store': /more than 131072 feeds at once/,
    'a channel number': /more than 1048576 channels/,
    'messages in one frame': /more than 262144 messages in one frame/,
    'batches in batches': /a batch within a batch/
  },
  sleep: {
    requests: /dropped/,
    wants: /dropped/,
    haves: /dropped/,
    'one bitfield': /more than 1048576 separate runs/,
    'extension messages': /kept/,
    'changes of mind, unread': UNREAD,
    opens: /more than 32768 feeds/
  }
}

for (const [format, floods] of Object.entries(OUTCOMES)) {
  for (const [name, expected] of Object.entries(floods)) {
    test.serial(
      `a ${format} feed flooded with ${name} stays small, and serves others`,
      async (t) => {
        const script = join(root, '__test__/replication/floods.js')
        const { stdout } = await execute(
          process.execPath,
          [`--max-old-space-size=${HEAP_MIB}`, script, format, name],
          { cwd: folder(t), timeout: 100_000 }
        )
        const { outcome, isServed, grownMiB } = JSON.parse(stdout)
        t.regex(outcome, expected)
        t.true(isServed)
        t.true(grownMiB < GROWTH_MIB, `it grew by ${grownMiB} MiB`)
      }
    )
  }
}
