// A tour of content-record, with a web server on this machine.

import { once } from 'node:events'
import { readFile, writeFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { join, posix } from 'node:path'
import { demo, program, say } from '../kit/demo.js'
import { defer } from '../kit/program.js'

const contentRecord = program(new URL('content-record.js', import.meta.url))

/** Serves a folder, and gives its URL. @param {string} folder */
async function host(folder) {
  const server = createServer((request, response) => {
    readFile(join(folder, posix.resolve('/', request.url ?? ''))).then(
      (bytes) => response.end(bytes),
      () => response.writeHead(404).end()
    )
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  defer(() => server.close())
  const { port } = /** @type {import('node:net').AddressInfo} */ (server.address())
  return `http://127.0.0.1:${port}`
}

await demo(async () => {
  say('Alice writes a post in one application, and likes a song in another')
  const alice = await contentRecord.run('whoami')
  await contentRecord.run('record', 'content', 'blog', 'https://example.com/hello')
  await contentRecord.run(
    'record',
    'interactions',
    'radio',
    'https://example.com/song',
    '{"stars":5}'
  )

  say('She publishes, and a scraper finds both from her key')
  await contentRecord.run('publish', 'site')
  const url = await host('site')
  await contentRecord.run('scrape', url, alice)

  say('The host changes her rating, and is caught')
  const page = join('site', alice, 'interactions/radio/page_1.json')
  await writeFile(page, (await readFile(page, 'utf8')).replace('"stars":5', '"stars":1'))
  await contentRecord.start('scrape', url, alice).shows(/is not what the user signed/)
})
