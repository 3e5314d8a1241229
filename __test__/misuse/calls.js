// Calls every method of a feed with arguments that no caller should pass, open and then closed.
// It prints what went wrong as JSON. Run in a process of its own: `calls.js FORMAT SEED`.
import Hypercore from 'ferrocore'
import { blocks } from '../support/feeds.js'
import { seeded } from '../support/random.js'

const [format, seed] = process.argv.slice(2)
const { pick } = seeded(Number(seed))
const ROUNDS = 40
/** These end the feed, or write outside it. */
const SPARED = new Set(['constructor', 'close', 'purge', 'export'])

function detached() {
  const bytes = new Uint8Array(64)
  structuredClone(bytes.buffer, { transfer: [bytes.buffer] })
  return bytes
}

/** It is good when it is passed, and gone by the time that the work is done. */
function detachedSoon() {
  const bytes = new Uint8Array(pick([32, 64, 100_000]))
  queueMicrotask(() => structuredClone(bytes.buffer, { transfer: [bytes.buffer] }))
  return bytes
}

const OPTIONS = `start end length blocks wait timeout fork signature keyPair publicKey secretKey
  valueEncoding block hash seek upgrade index nodes bytes byteOffset byteLength key manifest`.split(
  /\s+/
)
const plain = [undefined, null, true, '', 'text', Symbol('odd'), 1n, () => {}]
const numbers = [0, 1, 7, -1, 0.5, NaN, Infinity, -Infinity, 2 ** 53, 1e300]
const makers = [
  () => pick(plain),
  () => pick(numbers),
  () => pick(numbers),
  () => Buffer.alloc(pick([0, 31, 32, 64]), 1),
  () => new Uint8Array(new SharedArrayBuffer(32)),
  () => new Float64Array(4),
  detached,
  detachedSoon,
  () => [odd(), odd()],
  () => ({ [pick(OPTIONS)]: odd(), [pick(OPTIONS)]: odd() })
]
const odd = () => pick(makers)()

function methodsOf(object) {
  if (object === Object.prototype || Object.hasOwn(object, 'setMaxListeners')) return []
  const own = Object.entries(Object.getOwnPropertyDescriptors(object))
  const names = own.filter(([, { value }]) => typeof value === 'function').map(([name]) => name)
  return [...names, ...methodsOf(Object.getPrototypeOf(object))]
}

const faults = new Set()
let current
let calls = 0
const note = (name) => (error) => {
  if (error?.code === 'INTERNAL_ERROR') faults.add(`${name}: ${error.message}`)
}
process.on('uncaughtException', (error) => faults.add(`after ${current}: uncaught ${error.stack}`))

async function callAll(feed) {
  const names = methodsOf(Object.getPrototypeOf(feed)).filter((name) => !SPARED.has(name))
  for (const name of names.flatMap((each) => Array(ROUNDS).fill(each))) {
    current = name
    calls++
    try {
      const result = feed[name](...Array.from({ length: pick([1, 2, 3]) }, odd))
      if (result instanceof Promise) result.catch(note(name))
      else if (result !== feed) result?.on?.('error', note(name)).resume?.()
    } catch (error) {
      note(name)(error)
    }
    await new Promise(setImmediate)
  }
}

const feed = new Hypercore('feed', { format })
await feed.append(blocks(20))
await callAll(feed)
await Promise.all([...feed.sessions].map((session) => session.close()))
await callAll(feed)

const reopened = new Hypercore('feed', { unlocked: true })
const { corrupt } = await reopened.audit()
console.log(JSON.stringify({ calls, corrupt, faults: [...faults] }))
process.exit()
