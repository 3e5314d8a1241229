// Dat streams joined in memory, and channels that record what they hear.
import { openChannel } from '../../dist/replication/dat/open.js'

export const KEY = Buffer.alloc(32, 1)
export const OTHER_KEY = Buffer.alloc(32, 2)
export const NAMES = ['options', 'status', 'have', 'unhave', 'want', 'unwant', 'request', 'cancel']

/** Unlike `events.once`, this outlasts an error. */
export const event = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve))

export function connect(t, one, other) {
  for (const stream of [one, other]) {
    stream.on('error', () => {})
    t.teardown(() => stream.destroy())
  }
  one.pipe(other).pipe(one)
  return [one, other]
}

/** `next(name)` resolves to the first such event that nobody has taken yet. */
function recorder() {
  const heard = []
  const untaken = []
  const waiting = []
  const note = (name) => (value) => {
    heard.push(name)
    const at = waiting.findIndex((waiter) => waiter.name === name)
    if (at < 0) untaken.push({ name, value })
    else waiting.splice(at, 1)[0].resolve(value)
  }
  const next = (name) =>
    new Promise((resolve) => {
      const at = untaken.findIndex((entry) => entry.name === name)
      if (at < 0) waiting.push({ name, resolve })
      else resolve(untaken.splice(at, 1)[0].value)
    })
  return { heard, note, next }
}

/** A channel of ours, on any stream. */
export function ours(stream, key = KEY) {
  const { heard, note, next } = recorder()
  const channel = openChannel(stream, key, {
    onOpen: note('open'),
    onClose: note('close'),
    onDrain: note('drain'),
    onData: note('data'),
    onExtension: (...args) => note('extension')(args),
    handlers: Object.fromEntries(NAMES.map((name) => [name, note(name)]))
  })
  return { channel, heard, next }
}

/** A stock channel, on a stock stream of any version. */
export function theirs(stream, key = KEY) {
  const { heard, note, next } = recorder()
  const names = [...NAMES, 'open', 'close', 'data']
  const peer = {
    ...Object.fromEntries(names.map((name) => [`on${name}`, note(name)])),
    oninfo: note('status'),
    onextension: (...args) => note('extension')(args),
    ontick() {}
  }
  const channel = stream.feed ? stream.feed(key, { peer }) : stream.open(key, peer)
  return { channel, heard, next }
}
