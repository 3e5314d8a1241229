// Writes a record as static files, for any web server or object store.

import { mkdir, readFile, rename, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import c from 'compact-encoding'
import { wire } from 'ferrocore/messages'
import { DIRECTORY, INDEX, PAGE_SIZE, pageName, VERSION } from './layout.js'

/**
 * Yields the name of each file that had to be written. A full page never changes.
 * @param {import('./record.js').ContentRecord} record
 * @param {string} site
 */
export async function* publish(record, site) {
  const paths = await record.paths()
  if (paths.length === 0) throw new Error('There is nothing to publish: record an entry first')
  // A file is in place before the one that names it.
  for (const path of [...paths, DIRECTORY]) {
    const folder = join(site, record.user, path)
    await mkdir(folder, { recursive: true })
    for await (const [name, text] of filesOf(await record.log(path))) {
      if (await replace(join(folder, name), text)) yield join(folder, name)
    }
  }
}

/** @param {import('ferrocore').Feed<string>} log */
async function* filesOf(log) {
  /** @type {import('./layout.js').Index} */
  const index = { version: VERSION, length: log.length, pageSize: PAGE_SIZE, pages: [] }
  for (let start = 0; start < log.length; start += PAGE_SIZE) {
    const end = Math.min(start + PAGE_SIZE, log.length)
    const path = pageName(index.pages.length)
    const entries = await log.getBatch(start, end)
    yield [path, `{"version":${VERSION},"entries":[\n${entries.join(',\n')}\n]}\n`]

    const proof = await log.proof({ upgrade: { start: 0, length: end } })
    const message = c.encode(wire.data, { ...proof, request: 0 })
    index.pages.push({ path, proof: message.toString('base64') })
  }
  yield [INDEX, `${JSON.stringify(index, null, 2)}\n`]
}

/**
 * Replaces a file in one step, and says whether it differed.
 * @param {string} file
 * @param {string} text
 */
async function replace(file, text) {
  if ((await readFile(file, 'utf8').catch(() => null)) === text) return false
  await writeFile(`${file}.partial`, text)
  await rename(`${file}.partial`, file)
  return true
}
