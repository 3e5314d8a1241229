// The share-folder example, as processes on a loopback swarm.
import test from 'ava'
import { createCipheriv } from 'node:crypto'
import * as fs from 'node:fs'
import { dirname, join, relative } from 'node:path'
import Corestore from 'corestore'
import Hyperdrive from 'hyperdrive'
import { folder } from '../support/feeds.js'
import { commandOnSwarm, install } from './examples.js'

const dir = install(test, 'share-folder', {
  demoEnding: /carol\n {2}Version \d+: 2 added/,
  importer: 'corestore',
  alias: 'hypercore'
})

function write(root, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(root, name)), { recursive: true })
    fs.writeFileSync(join(root, name), content)
  }
}

function filesIn(root) {
  const paths = fs.readdirSync(root, { recursive: true }).map((name) => join(root, name))
  const files = paths
    .filter((path) => !relative(root, path).startsWith('.share-folder'))
    .filter((path) => !fs.lstatSync(path).isDirectory())
  return Object.fromEntries(
    files.map((path) => [relative(root, path), fs.readFileSync(path, 'utf8')])
  )
}

async function share(command, ...flags) {
  const origin = command.start('share', 'origin', ...flags)
  const [, link] = await origin.shows('stdout', /^(hyper:.*)\n/)
  return { ...origin, link }
}

async function stockDrive(t, command, key) {
  const drive = new Hyperdrive(new Corestore(folder(t)), key)
  t.teardown(() => drive.close())
  await drive.ready()
  await command.join(drive, drive.discoveryKey)
  return drive
}

test.serial('a folder is listed, cloned, and read by stock Hyperdrive', async (t) => {
  const command = await commandOnSwarm(t, dir)
  const files = { '.hidden': 'dot', 'bin/run': '#!/bin/sh', empty: '' }
  write(command.path('origin'), { ...files, 'inner/.share-folder/share/primary-key': 'secret' })
  fs.chmodSync(command.path('origin/bin/run'), 0o755)
  fs.symlinkSync('empty', command.path('origin/alias'))
  const { link, shows } = await share(command)
  await shows('stderr', /Left out alias/)

  t.is((await command.run(['clone', link, '--list'])).stdout, '3\t.hidden\n9\tbin/run\n0\tempty')
  await command.run(['clone', link, 'copy'])
  t.deepEqual(filesIn(command.path('copy')), files)
  t.truthy(fs.statSync(command.path('copy/bin/run')).mode & 0o100)

  const stock = await stockDrive(t, command, link.slice('hyper://'.length))
  await stock.core.get(0)
  t.is(String(await stock.get('/bin/run')), '#!/bin/sh')
})

test.serial('an insertion in a large file transfers only a little', async (t) => {
  const command = await commandOnSwarm(t, dir)
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16))
  const before = noise.update(Buffer.alloc(16 << 20))
  const after = Buffer.concat([before.subarray(0, 1e6), Buffer.from('new'), before.subarray(1e6)])
  const received = async (link) =>
    +/(\d+) bytes received/.exec((await command.run(['clone', link, 'copy'])).stderr)[1]

  write(command.path(), { 'origin/large': before, edited: after })
  const { link, shows } = await share(command)
  const whole = await received(link)
  fs.renameSync(command.path('edited'), command.path('origin/large'))
  await shows('stderr', /1 changed/)
  const update = await received(link)

  t.log({ whole, update })
  t.true(fs.readFileSync(command.path('copy/large')).equals(after))
  t.true(whole > before.length)
  t.true(update < whole / 50)
})

test.serial('--static names one version, whatever is shared later', async (t) => {
  const command = await commandOnSwarm(t, dir)
  write(command.path('origin'), { a: 'first', b: 'kept' })
  const frozen = await share(command, '--static')
  await frozen.stop('SIGINT')
  write(command.path('origin'), { a: 'second', c: 'added' })
  const { link } = await share(command)

  await command.run(['clone', link, 'copy'])
  t.deepEqual(filesIn(command.path('copy')), { a: 'second', b: 'kept', c: 'added' })
  await command.run(['clone', frozen.link, 'copy'])
  t.deepEqual(filesIn(command.path('copy')), { a: 'first', b: 'kept' })

  const otherHash = frozen.link.slice(0, -64) + '0'.repeat(64)
  await command.fails(['clone', otherHash, 'other'], /is not what the link names/)
  t.deepEqual(filesIn(command.path('other')), {})
  await command.fails(['clone', frozen.link, 'copy', '--live'], /never changes/)
})

test.serial("--live follows each change, and keeps the clone's own files", async (t) => {
  const command = await commandOnSwarm(t, dir)
  write(command.path('origin'), { changed: 'old', removed: 'soon' })
  const { link } = await share(command)
  const follower = command.start('clone', link, 'copy', '--live')
  await follower.shows('stderr', /2 added/)

  write(command.path(), { 'copy/mine': 'own', 'new/added': 'here', changed: 'new' })
  fs.renameSync(command.path('new'), command.path('origin/new'))
  await follower.shows('stderr', /1 added/)
  fs.renameSync(command.path('changed'), command.path('origin/changed'))
  await follower.shows('stderr', /1 changed/)
  fs.rmSync(command.path('origin/removed'))
  await follower.shows('stderr', /1 removed/)

  t.deepEqual(filesIn(command.path('copy')), { changed: 'new', mine: 'own', 'new/added': 'here' })

  fs.rmSync(command.path('origin/changed'))
  write(command.path(), { 'folder/a': '', 'folder/b': '', 'folder/c': '' })
  fs.renameSync(command.path('folder'), command.path('origin/changed'))
  await follower.shows('stderr', /3 added/)
  t.deepEqual(fs.readdirSync(command.path('copy/changed')), ['a', 'b', 'c'])
  t.is((await follower.stop('SIGINT')).status, 130)
})

test.serial('--seed serves on after the origin is gone, and after a restart', async (t) => {
  const command = await commandOnSwarm(t, dir)
  write(command.path('origin'), { file: 'content' })
  const origin = await share(command)
  async function seed() {
    const seeder = command.start('clone', origin.link, 'seed', '--seed')
    await seeder.shows('stderr', /Seeding/)
    return seeder
  }
  const first = await seed()
  await origin.stop('SIGINT')
  await command.run(['clone', origin.link, 'copy'])
  t.deepEqual(filesIn(command.path('copy')), { file: 'content' })

  await first.stop('SIGINT')
  await command.fails(['clone', origin.link, 'later', '--timeout', 0.1], /No peer was found/)
  await seed()
  await command.run(['clone', origin.link, 'later'])
  t.deepEqual(filesIn(command.path('later')), { file: 'content' })
})

test.serial('a drive cannot write through a symbolic link, or into the store', async (t) => {
  const command = await commandOnSwarm(t, dir)
  const drive = await stockDrive(t, command)
  await drive.symlink('/up', '..')
  await drive.put('/up/escaped', 'no')
  await drive.put('/.share-folder/planted', 'no')

  await command.run(['clone', `hyper://${drive.id}`, 'copy'])
  t.deepEqual(fs.readdirSync(command.path()), ['copy'])
  t.deepEqual(fs.readdirSync(command.path('copy/.share-folder')), ['clone'])
  t.deepEqual(filesIn(command.path('copy')), { 'up/escaped': 'no' })
})

test.serial('bad input is refused with its cause', async (t) => {
  const command = await commandOnSwarm(t, dir)
  const link = `hyper://${'ab'.repeat(32)}`
  write(command.path(), { 'taken/file': 'precious' })
  fs.mkdirSync(command.path('empty'))
  await command.fails(['share', 'missing'], /missing is not a folder/)
  await command.fails(['share', 'empty'], /no files to share/)
  await command.fails(['clone', 'hyper://short', 'copy'], /is not a link/)
  await command.fails(['clone', link, 'taken'], /not empty, and is not a clone/)
  t.deepEqual(fs.readdirSync(command.path('taken')), ['file'])
})
