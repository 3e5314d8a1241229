// Kills a real writer in the middle of its work.
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import { setTimeout } from 'node:timers/promises'
import { startScript } from '../support/scripts.js'

const WRITER = `
  import { writeSync } from 'node:fs'
  import { Feed } from 'ferrocore'
  const feed = new Feed(process.argv[1], JSON.parse(process.argv[2]))
  await feed.ready()
  for (let size = 1; ; size = (size * 7) % 401) {
    await feed.append(Array.from({ length: size }, (_, i) => String(feed.length + i)))
    writeSync(1, feed.length + '\\n')
    if (size % 5 === 0) feed.flush()
  }`

/**
 * Runs a writer whose blocks are their indexes, kills it a random time after a random append, and
 * resolves to the last length that it reported.
 */
export async function killWriter(t, path, options, random) {
  const child = startScript(t, WRITER, [path, JSON.stringify(options)])
  const [exited, lengths, reports] = [once(child, 'exit'), [], 1 + random.below(60)]
  for await (const line of createInterface(child.stdout)) {
    if (lengths.push(Number(line)) === reports)
      setTimeout(random.below(8)).then(() => child.kill('SIGKILL'))
  }
  t.is((await exited)[1], 'SIGKILL')
  return lengths.at(-1)
}
