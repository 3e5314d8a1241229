// The content-record example, as processes around a static web server on loopback.
import test from 'ava'
import { once } from 'node:events'
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import serveStatic from 'serve-static'
import { commandIn, install } from './examples.js'

const dir = install(test, 'content-record', { demoEnding: /is not what the user signed\n$/ })

const links = Array.from({ length: 2500 }, (_, index) => `https://example.com/${index}`)
const linesOf = (stdout) => stdout.split('\n').filter(Boolean)

/** A published record: 2,500 entries of content in one app, and an interaction in another. */
async function setUp(t) {
  const command = commandIn(t, dir)
  const { stdout: user } = await command.run(['whoami'])
  await command.run(['record', 'content', 'blog'], links.join('\n'))
  await command.run(['record', 'interactions', 'radio'], 'hyper://song { "mood": "très ☀" }')
  await command.run(['publish', 'site'])

  const serve = serveStatic(command.path('site'))
  const server = createServer((request, response) =>
    serve(request, response, () => response.writeHead(404).end())
  )
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close())
  const url = `http://127.0.0.1:${server.address().port}`
  return { command, user, url, file: (name) => command.path('site', user, name) }
}

test.serial("a scraper finds every entry from the user's key, in pages of 1,000", async (t) => {
  const { command, user, url, file } = await setUp(t)
  const pages = readdirSync(file('content/blog')).filter((name) => name !== 'index.json')
  t.deepEqual(
    pages.map((name) => JSON.parse(readFileSync(file(`content/blog/${name}`))).entries.length),
    [1000, 1000, 500]
  )

  await command.run(['record', 'content', 'blog', 'https://example.com/last'])
  const written = linesOf((await command.run(['publish', 'site'])).stdout)
  t.deepEqual(
    written,
    ['page_3.json', 'index.json'].map((name) => `site/${user}/content/blog/${name}`)
  )

  const entries = linesOf((await command.run(['scrape', url, user])).stdout).map(JSON.parse)
  t.like(entries.pop(), { app: 'radio', kind: 'interactions', metadata: { mood: 'très ☀' } })
  t.deepEqual(
    entries.map(({ app, kind, link }) => `${app} ${kind} ${link}`),
    [...links, 'https://example.com/last'].map((link) => `blog content ${link}`)
  )
})

test.serial('a scraper rejects whatever the host has changed, and prints none of it', async (t) => {
  const { command, user, url, file } = await setUp(t)
  async function rejects(name, change, printed, culprit = name) {
    const original = readFileSync(file(name))
    const content = JSON.parse(original)
    change(content)
    writeFileSync(file(name), JSON.stringify(content))
    const pattern = new RegExp(`${culprit} is not what the user signed`)
    const { stdout } = await command.fails(['scrape', url, user], pattern)
    t.is(linesOf(stdout).length, printed)
    writeFileSync(file(name), original)
  }
  await rejects('content/blog/page_2.json', ({ entries }) => (entries[7].link += 'x'), 1000)
  await rejects('content/blog/page_1.json', ({ entries }) => entries.reverse(), 0)
  await rejects('content/blog/page_3.json', ({ entries }) => entries.pop(), 2000)
  await rejects('content/blog/index.json', (index) => index.pages.pop() && (index.length = 2000), 0)
  await rejects('content/blog/index.json', ({ pages }) => pages.reverse(), 0)
  await rejects('apps/page_1.json', ({ entries }) => entries.pop(), 0)

  cpSync(file('content/blog'), file('interactions/radio'), { recursive: true })
  await command.fails(['scrape', url, user], /radio\/index.json is not what the user signed/)

  const { stdout: other } = await command.run(['--home', 'other', 'whoami'])
  await command.fails(['scrape', url, other], /apps\/index.json: The server answers 404/)
  cpSync(file(''), command.path('site', other), { recursive: true })
  await command.fails(['scrape', url, other], /apps\/index.json is not what the user signed/)
})

test.serial('bad input is refused with its cause, and records nothing', async (t) => {
  const { fails } = commandIn(t, dir)
  await fails(['record', 'likes', 'blog', links[0]], /use content or interactions/)
  await fails(['record', 'content', '../blog', links[0]], /is not an application's name/)
  await fails(['record', 'content', 'blog', links[0], '{'], /is not JSON/)
  const input = `${links[0]}\n${links[1]} "${'x'.repeat(4096)}"`
  await fails(['record', 'content', 'blog'], /Entry 2 is over 4096 bytes/, input)
  await fails(['publish', 'site'], /nothing to publish/)
})
