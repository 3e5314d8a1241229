// The content-record command: record entries, publish them, and scrape anyone's.

import { program } from 'commander'
import { parseKey } from '../kit/arguments.js'
import { loadIdentity } from '../kit/identity.js'
import { defer, inputLines, run } from '../kit/program.js'
import { publish } from './publish.js'
import { ContentRecord } from './record.js'
import { scrape } from './scrape.js'

/** @returns {{ home: string }} */
const settings = () => program.opts()

function open() {
  const record = new ContentRecord(settings().home)
  defer(() => record.close())
  return record
}

/** @param {string} text */
function parseSite(text) {
  if (!/^https?:\/\//.test(text) || !URL.canParse(text)) {
    throw new Error(`"${text}" is not an http or https URL`)
  }
  return new URL(text.endsWith('/') ? text : `${text}/`)
}

/**
 * @param {string} link
 * @param {string} [metadata]
 * @returns {import('./layout.js').Entry}
 */
function parseEntry(link, metadata) {
  if (!URL.canParse(link)) throw new Error(`"${link}" is not a link`)
  try {
    return { time: new Date().toISOString(), link, metadata: metadata && JSON.parse(metadata) }
  } catch {
    throw new Error(`The metadata of ${link} is not JSON`)
  }
}

async function entriesOfInput() {
  const entries = []
  for await (const line of inputLines()) {
    const [link, metadata] = line.trim().split(/\s+(.*)/s)
    entries.push(parseEntry(link, metadata))
  }
  return entries
}

program
  .name('content-record')
  .description("A user's content and interactions, as static pages that anyone can verify")
  .option('--home <dir>', 'where your key and record are kept', '.content-record')

program
  .command('whoami')
  .description('print your public key')
  .action(() => console.log(loadIdentity(settings().home).publicKey.toString('hex')))

program
  .command('record')
  .description('record content that you made, or an interaction with any')
  .argument('<kind>', 'content or interactions')
  .argument('<app>', "the application's name")
  .argument('[link]', 'default: a link, and perhaps metadata, on each line of standard input')
  .argument('[metadata]', 'JSON')
  .action(async (kind, app, link, metadata) => {
    const entries = link === undefined ? await entriesOfInput() : [parseEntry(link, metadata)]
    const length = await open().add({ app, kind }, entries)
    console.error(`Recorded ${entries.length}, of ${length} in ${kind}/${app}`)
  })

program
  .command('publish')
  .description('write your record as static files, and print those that changed')
  .argument('<dir>')
  .action(async (dir) => {
    for await (const file of publish(open(), dir)) console.log(file)
  })

program
  .command('scrape')
  .description("verify a user's record, and print each entry as a line of JSON")
  .argument('<url>', 'where a published folder is served', parseSite)
  .argument('<user>', 'a public key', parseKey)
  .action(async (site, user) => {
    for await (const entry of scrape(site, user)) console.log(JSON.stringify(entry))
  })

await run(() => program.parseAsync())
