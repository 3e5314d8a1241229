import test from 'ava'
import { createBitfield } from '../../dist/log/bitfield.js'
import { decodeData, encodeData, encodeRuns, loadRuns, peekData } from '../../dist/log/dat-codec.js'
import { seeded } from '../support/random.js'
import { require9 } from '../support/stock-9.js'

const rle = require9('bitfield-rle')
const { Data } = require9('simple-hypercore-protocol/messages')

test('bitfields agree with bitfield-rle in both directions', (t) => {
  const random = seeded(1)
  for (let round = 0; round < 300; round++) {
    const pieces = Array.from({ length: random.below(9) }, () =>
      Buffer.alloc(random.pick([1, 2, 3, 40]), random.pick([0, 255, random.below(256)]))
    )
    const bitmap = Buffer.concat([...pieces, Buffer.of(1 + random.below(255))])
    const start = random.pick([0, 5, 8192])
    const end = start + 8 * bitmap.length
    const [expected, loaded] = [createBitfield(), createBitfield()]
    for (let i = 0; i < end - start; i++) {
      if (bitmap[i >> 3] & (128 >> (i % 8))) expected.insert(start + i, start + i + 1)
    }
    loaded.insert(start, end)
    loadRuns(loaded, start, end, rle.encode(bitmap))
    t.deepEqual(loaded.runs(0, Infinity), expected.runs(0, Infinity))
    t.deepEqual(rle.decode(encodeRuns(expected, start, Infinity)), bitmap)
  }
})

test('data has the bytes that stock gives it, and a peek finds its block', (t) => {
  for (const value of [null, Buffer.alloc(0), Buffer.alloc(300, 7)]) {
    const nodes = [{ index: 2, size: 2 ** 40, hash: Buffer.alloc(32, 3) }]
    const data = { index: 9, value, nodes, signature: value && Buffer.alloc(64, 4) }
    const bytes = encodeData(data)
    t.deepEqual(bytes, Data.encode(data))
    t.deepEqual(decodeData(bytes), data)
    const { index, valueStart, valueLength } = peekData(bytes)
    t.is(index, 9)
    t.deepEqual(
      valueLength < 0 ? null : bytes.subarray(valueStart, valueStart + valueLength),
      value
    )
  }
})

test('malformed bytes throw coded errors', (t) => {
  for (const read of [decodeData, peekData]) {
    t.throws(() => read(Buffer.of(8, 1, 18, 9)), { code: 'DECODING_ERROR' })
    t.throws(() => read(Buffer.alloc(0)), { code: 'INVALID_PROOF' })
  }
  t.throws(() => loadRuns(createBitfield(), 0, 8, Buffer.of(4, 1)), { code: 'DECODING_ERROR' })
})
