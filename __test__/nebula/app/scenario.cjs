// Uses a Nebula drive, and prints what it reads back. Its swarms default to the public network.
const assert = require('node:assert/strict')
const { networkInterfaces } = require('node:os')

assert.deepEqual(Object.keys(networkInterfaces()), ['lo'], 'Nebula must only ever see loopback')

const { readFileSync, readdirSync } = require('node:fs')
const { join } = require('node:path')
const { PassThrough, Readable } = require('node:stream')
const { text } = require('node:stream/consumers')
const Drive = require('@telios/nebula')
const { keyPair } = require('@hyperswarm/dht')

const LETTER = 'A private letter. '.repeat(10_000)
const NOTES = ['a heron by the river', 'the river in flood', 'a kestrel over the field']
const options = {
  keyPair: keyPair(),
  encryptionKey: Buffer.alloc(32, 7),
  joinSwarm: false,
  fullTextSearch: true
}

async function withDrive(use) {
  const drive = new Drive('./drive', null, options)
  await drive.ready()
  const result = await use(drive, await drive.database.collection('notes'))
  await drive.close()
  return result
}

async function write(drive, notes) {
  await drive.writeFile('/letter.txt', Readable.from([Buffer.from(LETTER)]), { encrypted: true })
  const stored = []
  for (const [day, body] of NOTES.entries()) stored.push(await notes.insert({ day, body }))
  await notes.ftsIndex(['body'], stored)
}

async function read(drive, notes) {
  const days = (found) => found.map(({ day }) => day).sort()
  const letter = await text((await drive.readFile('/letter.txt')).pipe(new PassThrough()))
  return {
    isLetterIntact: letter === LETTER,
    queried: days(await notes.find({ day: { $gt: 0 } })),
    searched: days(await notes.search('river'))
  }
}

function filesInClear() {
  return readdirSync('drive', { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .filter((path) => /private letter|kestrel/.test(readFileSync(path, 'latin1')))
}

// Unless there is a listener already, Nebula adds one that swallows every error.
process.on('uncaughtException', (error) => {
  console.error(error)
  process.exit(1)
})

withDrive(write)
  .then(() => withDrive(read))
  .then((result) => {
    const engine = require('hypercore/package.json').name
    console.log(JSON.stringify({ engine, ...result, inClear: filesInClear() }))
    // Nebula leaves its swarms open.
    process.exit(0)
  })
