// The reference pages against the code, and the links between pages.
import test from 'ava'
import { existsSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { execute, root } from '../support/scripts.js'
import { pages, textOf } from './pages.js'

const help = async (...args) =>
  (await execute(process.execPath, [join(root, 'dist/cli/main.js'), ...args, '--help'])).stdout
const linksIn = (page) => textOf(page).match(/(?<=\]\()(?!https?:)[^)]+/g) ?? []
const anchorsIn = (page) =>
  textOf(page)
    .match(/(?<=^#+ ).+/gm)
    .map((heading) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-')
    )

test('the command-line page has each command, with each of its flags', async (t) => {
  const [introduction, ...sections] = textOf('docs/cli.md').split('\n## ')
  const commands = (await help()).match(/^ {2}(?!help)[a-z]+(?= )/gm).map((name) => name.trim())
  for (const command of commands) {
    const section = sections.find((section) => section.startsWith(`\`${command} `))
    t.truthy(section, command)
    const named = (introduction.replace(/```.*```/s, '') + section).match(/--[a-z-]+/g)
    const flags = (await help(command)).match(/(?<=^ {2})--[a-z-]+/gm)
    t.deepEqual(
      flags.filter((flag) => !named.includes(flag)),
      [],
      command
    )
  }
})

test('the API page names each member, option, event and error code', (t) => {
  const typesOf = (file) => readFileSync(join(root, 'dist', `${file}.d.ts`), 'utf8')
  const membersOf = ([file, name]) =>
    new RegExp(`(?:class|interface) ${name}\\b.*?^}`, 'ms')
      .exec(typesOf(file))[0]
      .match(/(?<=^ {4}(get )?'?)(?!get \w|constructor)\w[\w-]*/gm)
  const names = [
    ...[
      ['feed/handle', 'Handle'],
      ['feed/feed', 'Feed'],
      ['feed/options', 'SessionOptions'],
      ['feed/options', 'FeedEvents'],
      ['log/options', 'LogOptions'],
      ['replication/replicator', 'ReplicationOptions'],
      ['store/store', 'Store'],
      ['store/store', 'StoreOptions'],
      ['store/open-feeds', 'OnDemandOptions'],
      ['hypercore/hypercore', 'Hypercore'],
      ['hypercore/options', 'HypercoreOptions']
    ].flatMap(membersOf),
    ...typesOf('hypercore/statics').match(/(?<=^export declare \w+ )\w+/gm),
    ...typesOf('log/errors').match(/(?<=')[A-Z_]+(?=')/g)
  ]
  const named = textOf('docs/api.md').match(/(?<=`)[\w-]+/g)
  t.deepEqual(
    names.filter((name) => !named.includes(name)),
    []
  )
})

test('the README lists each page', (t) => {
  t.deepEqual(
    pages.filter((page) => !linksIn('README.md').includes(page)),
    ['README.md']
  )
})

test('each link leads to a file, and to a heading there', (t) => {
  const broken = pages.flatMap((page) =>
    linksIn(page)
      .filter((link) => {
        const [path, anchor] = link.split('#')
        const target = path ? join(dirname(page), path) : page
        return !existsSync(join(root, target)) || (anchor && !anchorsIn(target).includes(anchor))
      })
      .map((link) => `${page}: ${link}`)
  )
  t.deepEqual(broken, [])
})
