import test from 'ava'
import { once } from 'node:events'
import { Feed } from 'ferrocore'
import { folder, open } from '../support/feeds.js'
import { startScript } from '../support/scripts.js'

for (const format of ['hypercore', 'sleep']) {
  test(`a ${format} folder that another process writes to is refused until that one dies`, async (t) => {
    const path = folder(t)
    const script = `
      import { Feed } from 'ferrocore'
      globalThis.feed = new Feed(process.argv[1], { format: '${format}' })
      await feed.append('first')
      console.log('appended')
      process.stdin.resume()`
    const other = startScript(t, script, [path])
    await once(other.stdout, 'data')
    await t.throwsAsync(new Feed(path).append('second'), { code: 'ELOCKED' })
    other.kill('SIGKILL')
    await once(other, 'exit')
    t.like(await (await open(t, Feed, path)).append('second'), { length: 2 })
  })
}
