import { once } from 'node:events'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import test from 'ava'
import { archiveOf, listen, rangesOf, withRanges } from '../archive/servers.js'
import { blocks, folder } from '../support/feeds.js'
import { blocksIn, failed, file, place, run, start, stored } from './processes.js'

test('export and import keep the key and the blocks', async (t) => {
  const { dir, key } = await stored(t, blocks(100))
  const [path, copy] = [place(t), place(t)]
  const exported = await run(t, ['export', dir, path])
  t.like(exported, { status: 0, stdout: `${key}\n` })
  t.regex(exported.stderr, /^Exported 100 blocks/)
  failed(t, await run(t, ['export', dir, path]), 'STORAGE_CONFLICT', /--force/)
  t.like(await run(t, ['export', dir, path, '--force']), { status: 0 })

  failed(t, await run(t, ['import', path, copy, '--key', 'ab'.repeat(32)]), 'STORAGE_CONFLICT')
  t.like(await run(t, ['import', path, copy, '--key', key]), { status: 0, stdout: `${key}\n` })
  t.deepEqual(await blocksIn(t, copy), blocks(100))
  failed(t, await run(t, ['import', path, copy]), 'STORAGE_CONFLICT', /not an empty folder/)
})

test('a sha256 archive is not served, and its import says that the feed is new', async (t) => {
  const { dir } = await stored(t, blocks(5))
  const path = place(t)
  const { stdout } = await run(t, ['export', dir, path, '--hash', 'sha256', '--static'])
  const facts = JSON.parse((await run(t, ['info', path, '--json'])).stdout)
  t.like(facts, { key: stdout.trim(), hash: 'sha256', length: 5, writable: false })
  failed(t, await run(t, ['serve', path, '--port', 0]), 'INVALID_OPERATION')
  t.regex((await run(t, ['import', path, place(t)])).stderr, /new, writable feed/)
})

for (const where of ['file', 'URL']) {
  test(`info, cat, verify and serve take an archive's ${where}`, async (t) => {
    const archive = await archiveOf(t, blocks(500))
    const key = archive.key.toString('hex')
    const { url } = await listen(t, withRanges(archive.bytes))
    const source = where === 'file' ? [archive.path] : [url, '--key', key]
    t.like(JSON.parse((await run(t, ['info', ...source, '--json'])).stdout), {
      key,
      blocksHeld: 500
    })
    t.is((await run(t, ['cat', ...source, '--start', 499])).stdout, 'block 499')
    t.regex((await run(t, ['verify', ...source])).stderr, /^Verified 500 blocks/)

    const [address] = await start(t, 'serve', ...source, '--port', 0).shows('stdout', /\S+(?=\n)/)
    const copy = place(t)
    t.like(await run(t, ['clone', key, copy, '--from', address]), { status: 0 })
    t.deepEqual(await blocksIn(t, copy), blocks(500))
  })
}

test('a foreign, a short and a damaged file each get their error', async (t) => {
  const { path, bytes } = await archiveOf(t, blocks(5))
  failed(t, await run(t, ['info', file(t, 'some text')]), 'UNSUPPORTED_FORMAT')
  failed(t, await run(t, ['cat', file(t, bytes.subarray(0, -3))]), 'INVALID_ARCHIVE', /cut short/)
  bytes[bytes.length - 1] ^= 1
  writeFileSync(path, bytes)
  failed(t, await run(t, ['verify', path]), 'FEED_DAMAGED', /Damaged blocks: 4/)
  failed(t, await run(t, ['import', path, place(t)]), 'INVALID_ARCHIVE', /block 4 /)
})

for (const command of ['import', 'cat']) {
  test(`Ctrl-C ends ${command} while it waits for a server, and leaves nothing`, async (t) => {
    const { key, bytes } = await archiveOf(t, blocks(20_000))
    const { url, server } = await listen(t, (request, response) => {
      if (rangesOf(request, bytes.length)[0].end === bytes.length) server.emit('stalled')
      else withRanges(bytes)(request, response)
    })
    const dir = folder(t)
    const target = command === 'import' ? [join(dir, 'copy')] : []
    const running = start(t, command, url, ...target, '--key', key.toString('hex'))
    await once(server, 'stalled')
    failed(t, await running.stop('SIGINT'), 'INTERRUPTED', /SIGINT/, 130)
    t.deepEqual(readdirSync(dir), [])
  })
}
