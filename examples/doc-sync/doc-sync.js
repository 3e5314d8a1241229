// The doc-sync command: edit a document offline, and sync it with other writers through a hub.

import { PassThrough, Readable } from 'node:stream'
import { program } from 'commander'
import { parseAddress, parseKey, parseSeconds } from '../kit/arguments.js'
import { delivered } from '../kit/peers.js'
import { defer, inputLines, run, warn } from '../kit/program.js'
import { Document } from './document.js'
import { BadEdit, parseEdit } from './edits.js'
import { withHub } from './hub.js'

/** @import { Address } from '../kit/arguments.js' */

/** @returns {{ home: string, snapshotEvery: number, timeout: number }} */
const settings = () => program.opts()

/** @param {string} text */
function parseCount(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`"${text}" is not a whole number from 1 up`)
  return +text
}

async function open() {
  const document = await Document.open(settings().home)
  defer(() => document.close())
  return document
}

/** @param {Document} document */
function print(document) {
  console.log(JSON.stringify(document.fields))
  if (document.isWaiting) {
    console.error('Some changes are held back: they build on a writer whom you do not follow')
  }
}

/**
 * Makes one change of several edits, or none if any of them is bad.
 * @param {Document} document
 * @param {string[]} texts
 */
async function change(document, texts) {
  const edits = texts.map(parseEdit)
  const editAll = (/** @type {import('./document.js').Fields} */ fields) => {
    for (const edit of edits) edit(fields)
  }
  await document.change(editAll, settings().snapshotEvery)
}

/** @param {string[]} edits */
async function changeCommand(edits) {
  const document = await open()
  if (edits.length > 0) await change(document, edits)
  else for await (const line of inputLines()) await change(document, [line])
  print(document)
}

/** @param {Address} hub */
async function pushCommand(hub) {
  const { feed } = await open()
  await withHub(hub, [feed], settings().timeout, () => delivered(feed))
  console.error(`The hub is up to date, at length ${feed.length}`)
}

/** @param {Address} hub */
async function pullCommand(hub) {
  const document = await open()
  const feeds = [...document.sources.values()]
  if (feeds.length === 0) throw new Error('There is nobody to pull from: follow a writer first')
  let [downloaded, total] = [0, 0]
  for (const feed of feeds) feed.on('download', () => downloaded++)
  const bytes = await withHub(hub, feeds, settings().timeout, () => document.merge())
  for (const feed of feeds) total += feed.length
  print(document)
  console.error(`Downloaded ${downloaded} of ${total} blocks, in ${bytes} bytes`)
}

/** @param {Address} hub */
async function subscribeCommand(hub) {
  const document = await open()
  const feeds = [document.feed, ...document.sources.values()]
  await withHub(hub, feeds, settings().timeout, () => stayCurrent(document))
}

/**
 * Merges what arrives and makes the edits on standard input, one at a time. Prints each new state.
 * @param {Document} document
 */
async function stayCurrent(document) {
  const steps = new PassThrough({ objectMode: true })
  const merge = () => steps.write(() => document.merge())
  for (const feed of document.sources.values()) feed.on('append', merge)
  merge()
  Readable.from(inputLines()).on('data', (line) => steps.write(() => change(document, [line])))

  let shown = ''
  for await (const step of steps) {
    try {
      await step()
    } catch (error) {
      if (!(error instanceof BadEdit)) throw error
      warn(error)
    }
    const now = JSON.stringify(document.fields)
    if (now !== shown) print(document)
    shown = now
  }
}

program
  .name('doc-sync')
  .description('An Automerge document over one feed a writer')
  .option('--home <dir>', 'where your copy is kept', '.doc-sync')
  .option('--snapshot-every <changes>', 'how often to write a snapshot', parseCount, 100)
  .option('--timeout <seconds>', 'how long the hub may take to answer', parseSeconds, 10)

program
  .command('whoami')
  .description("print your feed's key")
  .action(async () => console.log((await open()).key))

program
  .command('follow')
  .description("take other writers' changes from now on")
  .argument('<keys...>')
  .action(async (/** @type {string[]} */ texts) => {
    const keys = texts.map((text) => parseKey(text).toString('hex'))
    const document = await open()
    for (const key of keys) await document.follow(key)
  })

program
  .command('show')
  .description('print the document')
  .action(async () => print(await open()))

program
  .command('change')
  .description('make one change: name=value sets, name+=value adds to a list, name= deletes')
  .argument('[edits...]', 'default: a change for each line of standard input')
  .action(changeCommand)

program
  .command('snapshot')
  .description('write a snapshot now')
  .action(async () => (await open()).snapshot())

/** @param {string} name */
const hubCommand = (name) => program.command(name).argument('<hub>', 'HOST:PORT', parseAddress)

hubCommand('push').description('send your changes').action(pushCommand)
hubCommand('pull').description("merge the other writers' changes").action(pullCommand)
hubCommand('subscribe')
  .description('push and pull until Ctrl-C, and take edits from standard input')
  .action(subscribeCommand)

await run(() => program.parseAsync())
