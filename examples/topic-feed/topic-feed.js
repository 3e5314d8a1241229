// The topic-feed command: set a value under a topic, and get or watch anyone's.

import { join } from 'node:path'
import { Option, program } from 'commander'
import { MemoryStorage } from 'ferrocore'
import DHT from 'hyperdht'
import Hyperswarm from 'hyperswarm'
import { parseAddress, parseKey, parseSeconds } from '../kit/arguments.js'
import { loadIdentity } from '../kit/identity.js'
import { delivered } from '../kit/peers.js'
import { defer, forever, inputLines, run } from '../kit/program.js'
import { announce, catchUp, dhtOptions, hearEveryone, search, unlessAlone } from '../kit/swarm.js'
import { indexAt, openTopic, read, set, topicKey } from './topic.js'

/** @import { Topic, Update } from './topic.js' */

/** @returns {{ home: string } & import('../kit/swarm.js').SwarmOptions} */
const settings = () => program.opts()

/** @param {Update} update */
const print = ({ time, value }) => console.log(`${new Date(time).toISOString()} ${value}`)

/** @param {string} text */
function parseTime(text) {
  const time = /^\d{4}-\d\d-\d\d(T|$)/.test(text) ? Date.parse(text) : NaN
  if (Number.isNaN(time)) throw new Error(`"${text}" is not a time like 2026-03-01T09:30Z`)
  return time
}

/** @param {Parameters<typeof openTopic>} args */
async function open(...args) {
  const topic = await openTopic(...args)
  defer(() => topic.close())
  return topic
}

/** @param {Topic} topic */
async function connect(topic) {
  const swarm = new Hyperswarm({ dht: new DHT(dhtOptions(settings().bootstrap)) })
  defer(() => swarm.destroy())
  swarm.on('connection', (connection) => topic.replicate(connection))
  await search(swarm, topic)
  return swarm
}

/**
 * @param {string} name
 * @param {string | undefined} value
 * @param {{ at?: number, serve?: boolean }} options
 */
async function setCommand(name, value, { at, serve }) {
  const { home, timeout } = settings()
  const topic = await open(join(home, 'written'), loadIdentity(home), name)
  if (value !== undefined) print(await set(topic, value, at))
  if (serve) {
    await announce(await connect(topic), topic)
    console.error('Serving until Ctrl-C')
  }
  if (value === undefined) for await (const line of inputLines()) print(await set(topic, line, at))
  if (serve) await forever()
  const delivery = connect(topic).then(() => delivered(topic))
  await unlessAlone(topic, timeout, delivery).catch((error) => {
    throw new Error(`${error.message}. The value is stored here, and goes out with the next set`)
  })
}

/**
 * @param {Buffer} publicKey
 * @param {string} name
 * @param {{ at?: number }} options
 */
async function getCommand(publicKey, name, { at }) {
  const topic = await open(new MemoryStorage(), { publicKey }, name)
  async function find() {
    await catchUp(await connect(topic), topic)
    if (topic.length === 0) throw new Error('The topic has no value yet')
    const index = at === undefined ? topic.length - 1 : await indexAt(topic, at)
    if (index < 0) throw new Error('The topic had no value yet at that time')
    return read(topic, index)
  }
  print(await unlessAlone(topic, settings().timeout, find()))
  console.error(`Downloaded ${await topic.count(0, topic.length)} of ${topic.length} values`)
}

/**
 * @param {Buffer} publicKey
 * @param {string} name
 */
async function watchCommand(publicKey, name) {
  const topic = await open(join(settings().home, 'watched'), { publicKey }, name)
  // With every value here, this peer can answer `get` while the writer is away.
  topic.download({ start: 0, end: -1 })
  const swarm = await connect(topic)
  await announce(swarm, topic)
  await hearEveryone(swarm, topic)
  const latest = Math.max(0, topic.length - 1)
  console.error('Watching until Ctrl-C')
  for (let index = latest; ; index++) print(await read(topic, index))
}

program
  .name('topic-feed')
  .description("Feeds that anyone finds from a user's public key and a topic")
  .option('--home <dir>', 'where your key and feeds are kept', '.topic-feed')
  .option('--timeout <seconds>', 'how long to go without a peer', parseSeconds, 30)
  .addOption(
    new Option('--bootstrap <host:port>', 'a node of a private swarm')
      .env('SWARM_BOOTSTRAP')
      .argParser(parseAddress)
  )

program
  .command('whoami')
  .description('print your public key')
  .action(() => console.log(loadIdentity(settings().home).publicKey.toString('hex')))

/** @param {string} name */
const readerCommand = (name) =>
  program.command(name).argument('<user>', 'a public key', parseKey).argument('<topic>')

readerCommand('key')
  .description("print the key of a user's feed on a topic")
  .action((user, name) => console.log(topicKey(user, name).toString('hex')))

program
  .command('set')
  .description('set a value, and wait until a watcher has it')
  .argument('<topic>')
  .argument('[value]', 'default: each line of standard input')
  .option('--at <time>', 'date the value, in place of now', parseTime)
  .option('--serve', 'stay online, and serve the topic')
  .action(setCommand)

readerCommand('get')
  .description('print the latest value')
  .option('--at <time>', 'print the value as of this time', parseTime)
  .action(getCommand)

readerCommand('watch')
  .description('print each new value, and keep the topic available to others')
  .action(watchCommand)

await run(() => program.parseAsync())
