import test from 'ava'
import fc from 'fast-check'
import { parseBlockSize } from '../../dist/cli/arguments.js'
import { Batcher } from '../../dist/cli/ingest/batcher.js'
import { BlockSplitter } from '../../dist/cli/ingest/blocks.js'
import { LineSplitter } from '../../dist/cli/ingest/lines.js'

const MiB = 1 << 20
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (c) => c.codePointAt(0)).buffer)
const encoders = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-16LE': (text) => Buffer.from(text, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(text, 'utf16le').swap16(),
  'UTF-32LE': utf32,
  'UTF-32BE': (text) => utf32(text).swap32()
}

function split(splitter, bytes, step = bytes.length) {
  const blocks = []
  for (let at = 0; at < bytes.length; at += step) {
    blocks.push(...splitter.push(bytes.subarray(at, at + step)))
  }
  return [...blocks, ...splitter.end()].map((block) => Buffer.from(block))
}

const lines = (bytes, step) => split(new LineSplitter('input'), bytes, step)

test('blocks have one size and keep every byte, wherever the reads end', (t) => {
  const size = fc.integer({ min: 1, max: 40 })
  const property = fc.property(
    fc.uint8Array({ maxLength: 200 }),
    size,
    size,
    (bytes, width, step) => {
      const blocks = split(new BlockSplitter(width), Buffer.from(bytes), step)
      const areFull = blocks.slice(0, -1).every(({ length }) => length === width)
      const count = Math.ceil(bytes.length / width)
      return areFull && blocks.length === count && Buffer.concat(blocks).equals(bytes)
    }
  )
  t.notThrows(() => fc.assert(property))
})

for (const [name, encode] of Object.entries(encoders)) {
  test(`${name} with a mark gives the same lines, wherever the reads end`, (t) => {
    const text = fc.string({ unit: fc.constantFrom(...'ab\r\né€😀\u0a0d'), maxLength: 30 })
    const property = fc.property(text, fc.integer({ min: 1, max: 20 }), (input, step) => {
      const expected = input.split(/\r\n|\r|\n/)
      if (expected.at(-1) === '') expected.pop()
      t.deepEqual(lines(encode(`\ufeff${input}`), step).map(String), expected)
    })
    fc.assert(property)
  })

  test(`${name} is recognised without a mark`, (t) => {
    for (const step of [1, 3, 1000]) {
      t.deepEqual(lines(encode('one\r\ntwo é\n'), step).map(String), ['one', 'two é'])
    }
    t.deepEqual(lines(encode('привет\nмир\n')).map(String), ['привет', 'мир'])
  })
}

test('bytes that are not Unicode are kept exactly, and so are stray NULs', (t) => {
  for (const line of ['caf\xe9', '\xff', '\xef\xbb', 'one\0two\0x', '\0\0\0\0\0\0\0']) {
    t.deepEqual(lines(Buffer.from(`${line}\n`, 'latin1')), [Buffer.from(line, 'latin1')])
  }
})

test('a first line is given out without waiting for more input', (t) => {
  for (const bytes of [Buffer.from('a\n'), Buffer.from('a\r'), encoders['UTF-16LE']('a\n')]) {
    t.is([...new LineSplitter('input').push(bytes)].length, 1)
  }
})

test('broken UTF-16 is refused with its line number', (t) => {
  const encode = encoders['UTF-16LE']
  for (const bytes of [encode('\ufeffa\n\ud800b\n'), encode('\ufeffa\nbc').subarray(0, -1)]) {
    t.throws(() => lines(bytes), { code: 'DECODING_ERROR', message: /Line 2 of input.*UTF-16LE/ })
  }
})

test('a line may have 15 MiB, and is refused as soon as it has more', (t) => {
  const full = Buffer.alloc(15 * MiB, 'x')
  t.is(lines(Buffer.concat([full, Buffer.from('\r\n')]), MiB)[0].length, full.length)
  const splitter = new LineSplitter('input')
  t.deepEqual([...splitter.push(full)], [])
  t.throws(() => [...splitter.push(Buffer.from('x'))], { code: 'BLOCK_TOO_LARGE' })
})

test('a block size may have a unit, and lies between 1 byte and 15 MiB', (t) => {
  const sizes = {
    1: 1,
    4096: 4096,
    '64k': 65536,
    '64 KB': 65536,
    '1.5M': 1.5 * MiB,
    '15MiB': 15 * MiB
  }
  for (const [text, size] of Object.entries(sizes)) t.is(parseBlockSize(text), size)
  for (const text of ['', '0', '-1', '1.5', '16m', '1g', 'k']) t.throws(() => parseBlockSize(text))
})

test('nothing is appended after a batch that failed', async (t) => {
  let appends = 0
  const batcher = new Batcher({ append: () => Promise.reject(new Error(`full ${++appends}`)) })
  const blocks = Array(3).fill(Buffer.alloc(4 * MiB))
  await t.throwsAsync(batcher.add(blocks, batcher.failed), { message: 'full 1' })
  await t.throwsAsync(batcher.finish(), { message: 'full 1' })
  t.is(appends, 1)
})
