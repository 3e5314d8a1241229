// Calls every method of something with arguments that no caller should pass, open and then closed.
// It prints what went wrong as JSON. Run in an empty folder: `calls.js SUBJECT SEED`.
import { once } from 'node:events'
import { promisify } from 'node:util'
import Hypercore, { Feed, Store, importArchive } from 'ferrocore'
import classic from 'ferrocore/classic'
import { seeded } from '../support/random.js'

const [subject, seed] = process.argv.slice(2)
const { pick } = seeded(Number(seed))
const ROUNDS = 40
/** These end the feed, or write outside it. */
const SPARED = new Set(['constructor', 'close', 'purge', 'export', 'destroyStorage'])
const BLOCKS = Array.from({ length: 20 }, (_, index) => `block ${index}`)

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
  valueEncoding block hash seek upgrade index nodes bytes byteOffset byteLength key manifest
  signers quorum version prologue linked userData stream signal onprogress durability encoding live
  minLength batch digest format encryption inflightRange onwrite`.split(/\s+/)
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

/** `first` are good arguments, which the odd ones follow. */
async function callOddly(name, method, ...first) {
  for (let round = 0; round < ROUNDS; round++) {
    current = name
    calls++
    try {
      const result = method(...first, ...Array.from({ length: pick([1, 2, 3]) }, odd))
      if (result instanceof Promise) result.catch(note(name))
      else if (!result?.append) result?.on?.('error', note(name)).resume?.()
      else if (result.listenerCount('error') === 0) result.on('error', note(name))
      result?.next?.().catch(note(name))
    } catch (error) {
      note(name)(error)
    }
    await new Promise(setImmediate)
  }
}

async function callAll(object, names = methodsOf(Object.getPrototypeOf(object))) {
  for (const name of names.filter((each) => !SPARED.has(each)))
    await callOddly(name, object[name].bind(object))
}

async function written(storage, options) {
  const feed = new Hypercore(storage, options)
  await feed.append(BLOCKS)
  return feed
}

async function misuseFeed(format) {
  const feed = await written('feed', { format })
  await callAll(feed)
  await Promise.all([...feed.sessions].map((session) => session.close()))
  await callAll(feed)
  return new Hypercore('feed', { unlocked: true })
}

/** Each gives the feed that must have come to no harm. */
const SUBJECTS = {
  'a feed': () => misuseFeed('hypercore'),
  'a SLEEP feed': () => misuseFeed('sleep'),
  async 'a classic feed'() {
    const feed = classic('feed').on('error', note('classic'))
    await promisify(feed.append).call(feed, BLOCKS)
    await callAll(feed)
    for (const name of ['get', 'put', 'proof', 'verify', 'seek', 'clear', 'downloaded'])
      await callOddly(name, feed[name].bind(feed), 7)
    await promisify(feed.close).call(feed)
    await callAll(feed)
    await callOddly('close', feed.close.bind(feed))
    return new Hypercore('feed')
  },
  async 'a Dat stream'() {
    const [feed, copy] = [await written('feed', { format: 'sleep' }), classic('copy')]
    const stream = feed.replicate(true).on('error', note('stream'))
    const other = classic('other', feed.key).replicate(false, { live: true })
    stream.pipe(other.on('error', note('stream'))).pipe(stream)
    await once(feed, 'peer-add')
    for (const name of ['opened', 'remoteOpened', 'remoteVerified'])
      await callOddly(name, stream[name].bind(stream), feed.key.toString('hex'))
    await callAll(stream, ['registerExtension', 'setKeepAlive', 'setTimeout', 'ping', 'write'])
    for (let pass = 0; pass < 3; pass++) {
      await callOddly('replicate', feed.replicate.bind(feed), true)
      await callOddly('replicate', copy.replicate.bind(copy), true)
    }
    return feed
  },
  async 'a store'() {
    const store = Hypercore.defaultStorage('store')
    const { key } = await written(store)
    await callAll(store)
    await store.close()
    await callAll(store)
    return new Hypercore(new Store('store'), key)
  },
  async 'the constructors, static members and archives'() {
    const feed = await written('feed')
    await feed.export('sleep.dat')
    for (let pass = 0; pass < 3; pass++) {
      const names = Object.keys(Hypercore).filter((name) => typeof Hypercore[name] === 'function')
      await callAll(Hypercore, names)
      for (const Class of [Hypercore, Feed, Store, classic, Hypercore.DefaultEncryption]) {
        const construct = (...args) => new Class(...args)
        await callOddly(Class.name, construct)
        await callOddly(Class.name, construct, `${Class.name}-${pass}`)
      }
      await callOddly('createProtocolStream', Hypercore.createProtocolStream, true)
      await callOddly('importArchive', importArchive, 'sleep.dat')
      await callOddly('importArchive', importArchive, 'sleep.dat', `imported-${pass}`)
      await callOddly('export', feed.export.bind(feed), `exported-${pass}`)
    }
    return feed
  }
}

const { corrupt } = await (await SUBJECTS[subject]()).audit()
console.log(JSON.stringify({ calls, corrupt, faults: [...faults] }))
process.exit()
