import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readdirSync, watch } from 'node:fs'
import { dirname, join } from 'node:path'
import { Readable } from 'node:stream'
import test from 'ava'
import Hypercore from 'ferrocore'
import { blocks, folder, open } from '../support/feeds.js'
import { CLI, blocksIn, failed, file, launch, place, run, start, stored } from './processes.js'

const MiB = 1 << 20

test('a file is stored exactly, in blocks of 64 KiB, and the key is printed', async (t) => {
  const [dir, bytes] = [place(t), randomBytes(5 * MiB + 7)]
  const { status, stdout, stderr } = await run(t, ['append', dir, file(t, bytes)])
  t.is(status, 0)
  t.regex(stdout, /^[0-9a-f]{64}\n$/)
  t.regex(stderr, /^Appended 81 blocks \(5242887 bytes\) in .*B\/s\. The feed has 81 blocks\n$/)
  t.true(Buffer.concat(await blocksIn(t, dir)).equals(bytes))
})

test('files and standard input follow what the feed holds, each from a new block', async (t) => {
  const { dir, key } = await stored(t, ['old'])
  const args = ['append', dir, file(t, 'abc'), '-', file(t, ''), '--block-size', 2]
  t.like(await run(t, args, 'xyz'), { status: 0, stdout: `${key}\n` })
  t.deepEqual((await blocksIn(t, dir)).map(String), ['old', 'ab', 'c', 'xy', 'z'])
})

test('each file has its own encoding and its own last line', async (t) => {
  const dir = place(t)
  const files = [file(t, '\ufeffa\r\n\r\nb'), file(t, Buffer.from('\ufeffé\rc\n', 'utf16le'))]
  await run(t, ['append', dir, '--lines', ...files])
  t.deepEqual((await blocksIn(t, dir)).map(String), ['a', '', 'b', 'é', 'c'])
})

test('a new feed takes the hash that is asked for, and keeps it', async (t) => {
  const dir = place(t)
  t.like(await run(t, ['append', dir, '--hash', 'blake3', '--durability', 'each']), { status: 0 })
  failed(t, await run(t, ['append', dir, '--hash', 'blake2b'], 'x'), 'STORAGE_CONFLICT', /blake3/)
})

test('a line over 15 MiB is named, with what was stored before it', async (t) => {
  const [dir, input] = [place(t), file(t, `a\nbc\n${'x'.repeat(15 * MiB + 1)}\nd\n`)]
  const result = await run(t, ['append', dir, input, '--lines'])
  failed(t, result, 'BLOCK_TOO_LARGE', /Line 3 of .*input .*Stored the first 2 blocks \(3 bytes\)/)
  t.deepEqual((await blocksIn(t, dir)).map(String), ['a', 'bc'])
})

test('a failure before the first block leaves the folder as it was', async (t) => {
  const dir = folder(t)
  const result = await run(t, ['append', dir, '--lines'], Buffer.from('fffe00d84100', 'hex'))
  failed(t, result, 'DECODING_ERROR', /Nothing was stored/)
  t.deepEqual(readdirSync(dir), [])
})

test('every file is checked before anything is created', async (t) => {
  const [dir, good] = [place(t), file(t, 'x')]
  failed(t, await run(t, ['append', dir, good, `${good}.missing`]), 'ENOENT', /input\.missing/)
  failed(t, await run(t, ['append', dir, good, dirname(good)]), 'EISDIR')
  t.false(existsSync(dir))
})

test("the feed's own files are refused", async (t) => {
  const { dir } = await stored(t, blocks(2))
  failed(t, await run(t, ['append', dir, join(dir, 'oplog')]), 'INVALID_OPERATION', /own file/)
  t.deepEqual(await blocksIn(t, dir), blocks(2))
  const sleep = place(t)
  await run(t, ['append', sleep, '--format', 'sleep'], 'x')
  failed(t, await run(t, ['append', sleep, join(sleep, 'secret_key')]), 'INVALID_OPERATION')
})

test('a locked folder is refused, and so is a feed without its secret key', async (t) => {
  const dir = folder(t)
  const feed = await open(t, Hypercore, dir, randomBytes(32))
  failed(t, await run(t, ['append', dir], 'x'), 'ELOCKED')
  await feed.close()
  failed(t, await run(t, ['append', dir], 'x'), 'SESSION_NOT_WRITABLE', /secret key/)
})

for (const [signal, status] of Object.entries({ SIGINT: 130, SIGTERM: 143 })) {
  test(`live lines are stored as they come, and ${signal} says how many`, async (t) => {
    const { dir, key } = await stored(t, ['old'])
    const watcher = watch(join(dir, 'data'))
    t.teardown(() => watcher.close())
    const append = start(t, 'append', dir, '--lines')
    append.child.stdin.write('one\ntwo\nthr')
    await once(watcher, 'change')
    const result = await append.stop(signal)
    failed(t, result, 'INTERRUPTED', /first 2 blocks \(6 bytes\)\. The feed has 3/, status)
    t.is(result.stdout, `${key}\n`)
    t.deepEqual((await blocksIn(t, dir)).map(String), ['old', 'one', 'two'])
  })
}

const REPORT_PEAK = `data:text/javascript,process.on('exit',()=>console.error(process.resourceUsage().maxRSS))`
const loads = [
  ['a large input', [], 'x', 256],
  ['one-byte blocks', ['--block-size', 1], 'x', 2],
  ['millions of empty lines', ['--lines'], '\n', 2]
]
for (const [name, options, fill, mebibytes] of loads) {
  test(`memory stays flat with ${name}`, async (t) => {
    const args = ['--import', REPORT_PEAK, CLI, 'append', place(t), '--durability', 'none']
    const { child, done } = launch(t, process.execPath, [...args, ...options])
    Readable.from(Array(mebibytes).fill(Buffer.alloc(MiB, fill))).pipe(child.stdin)
    const { status, stderr } = await done
    t.is(status, 0)
    t.regex(stderr, new RegExp(`Appended.*\\b${mebibytes * MiB} b`))
    const peakKiB = Number(/(\d+)\n$/.exec(stderr)[1])
    t.true(peakKiB < 200 * 1024, `${peakKiB} KiB`)
  })
}

test('lines in a code page are kept as they are, with a warning', async (t) => {
  const [dir, lines] = [place(t), [Buffer.from('café'), Buffer.from('café', 'latin1')]]
  const input = Buffer.concat(lines.flatMap((line) => [line, Buffer.from('\n')]))
  const { status, stderr } = await run(t, ['append', dir, '--lines'], input)
  t.regex(stderr, /^Line 2 of standard input is not UTF-8/)
  t.deepEqual([status, await blocksIn(t, dir)], [0, lines])
})
