import { randomBytes } from 'node:crypto'
import test from 'ava'
import { formatKey } from '../../dist/log/keys.js'
import { parseKeyList } from '../../dist/server/mirror/key-list.js'

const keys = [1, 2, 3, 4].map(() => randomBytes(32))
const [a, b, c, d] = keys.map((key) => key.toString('hex'))
const lines = [
  '# Café logs',
  `\x1b[1;31m${a.toUpperCase()}\x1b[0m`,
  '',
  `\t hyper://${formatKey(keys[1])}/path#part   # the second`,
  `"pear://0.12.${formatKey(keys[2])}",,`,
  `\u200bdat://${d}+7\u00a0`
]
const parse = (text) => parseKeyList(Buffer.from(text), 'keys.txt')

const utf16 = (text) => Buffer.from(text, 'utf16le')
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (one) => one.codePointAt(0)).buffer)
const encodings = {
  'UTF-8': (text) => text,
  'UTF-8 with a mark': (text) => `\ufeff${text}`,
  'UTF-16LE': utf16,
  'UTF-16LE with a mark': (text) => utf16(`\ufeff${text}`),
  'UTF-16BE with a mark': (text) => utf16(`\ufeff${text}`).swap16(),
  'UTF-32 with a mark': (text) => utf32(`\ufeff${text}`)
}
for (const [name, encode] of Object.entries(encodings)) {
  test(`a list in ${name} is read with any line ending, and names its bad line`, (t) => {
    for (const ending of ['\n', '\r\n', '\r']) {
      t.deepEqual(parse(encode(lines.join(ending))), keys)
      t.deepEqual(parse(encode(lines.join(ending) + ending)), keys)
      t.throws(() => parse(encode([...lines, 'oops', b].join(ending))), {
        message: /^BAD_ARGUMENT: Line 7 of keys.txt is not one key\. A key is/
      })
    }
  })
}

test('a code page does no harm to comments and spaces', (t) => {
  t.deepEqual(parse(Buffer.from(`# Café\r\n${a}\u00a0# é\r\n\x1a`, 'latin1')), [keys[0]])
})

test('an empty list has no keys', (t) => {
  t.deepEqual([parse(''), parse('\ufeff\n# nothing\n')], [[], []])
})

test('every bad line is counted, and none is repeated', (t) => {
  const bad = [c.slice(1), `${a} ${b}`, `hyper://${a}/,hyper://${b}/`, ...Array(10).fill('x')]
  const { message } = t.throws(() => parse([a, ...bad].join('\n')))
  t.regex(message, /Line 2 of keys.txt .* Also bad: 3, 4, 5, .*, 12 and 2 more\./)
  t.notRegex(message, /[0-9a-f]{16}/)
})

test('two links that have run together are a bad line, and not the first alone', (t) => {
  t.throws(() => parse(`${a}\nhyper://${b}/hyper://${c}/\n`), { message: /Line 2 of/ })
})

test('broken UTF-16 is named by its line', (t) => {
  for (const bytes of [utf16(`\ufeff${a}\n\ud800x\n`), utf16(`\ufeff${a}\n${b}`).subarray(0, -1)]) {
    t.throws(() => parse(bytes), { code: 'DECODING_ERROR', message: /Line 2 of keys.txt/ })
  }
})
