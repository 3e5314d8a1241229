import test from 'ava'
import crypto from 'hypercore-crypto'
import Hypercore from 'ferrocore'
import { blocks, create, createStock, Stock11 } from '../support/feeds.js'

const key = Buffer.alloc(32, 5)
const keyPair = crypto.keyPair(key)

for (const [name, options] of Object.entries({
  'a key': { encryption: { key } },
  'a block key': { encryptionKey: key, isBlockKey: true },
  'a compat feed': { encryption: key, compat: true }
})) {
  test(`blocks are encrypted to stock's bytes with ${name}, on every fork`, async (t) => {
    const feeds = [
      await create(t, { keyPair, ...options }),
      await createStock(t, Stock11, { keyPair, ...options })
    ]
    const [ours, stock] = await Promise.all(
      feeds.map(async (feed) => {
        await Promise.all([
          feed.append(blocks(3)),
          feed.append(''),
          feed.truncate(3),
          feed.append('forked')
        ])
        const read = (how) => Promise.all([0, 1, 2, 3].map((index) => feed.get(index, how)))
        const { byteLength, padding } = feed
        return [
          await read({ raw: true }),
          await read({ decrypt: false }),
          await read(),
          await feed.seek(9),
          byteLength,
          padding
        ]
      })
    )
    t.deepEqual(ours, stock)
    t.deepEqual(await feeds[0].getBatch(0, 4), [...blocks(3), Buffer.from('forked')])
  })
}

test('a block key reads one feed', async (t) => {
  const feed = await create(t, { encryption: { key } })
  await feed.append('secret')
  const blockKey = Hypercore.blockEncryptionKey(feed.key, key)
  t.deepEqual(blockKey, Stock11.blockEncryptionKey(feed.key, key))
  await feed.setEncryption(null)
  t.false((await feed.get(0)).includes('secret'))
  await feed.setEncryptionKey(blockKey, { block: true })
  t.is(`${await feed.get(0)}`, 'secret')
})

test("a provider's cipher is used, on a copy, and its failure refuses only that append", async (t) => {
  const flip = async (index, block) => {
    if (block.includes('poison')) throw new Error('no')
    block.forEach((byte, position) => (block[position] = byte ^ (index + 1)))
  }
  const feed = await create(t, { encryption: { padding: () => 0, encrypt: flip, decrypt: flip } })
  const plain = Buffer.from('plain')
  const results = await Promise.allSettled([
    feed.append('poison'),
    feed.append(plain),
    feed.append('next')
  ])
  t.deepEqual(
    results.map(({ value }) => value?.length),
    [undefined, 1, 2]
  )
  t.deepEqual(
    [`${plain}`, `${await feed.get(0, { raw: true })}`, `${await feed.get(1)}`],
    ['plain', 'qm`ho', 'next']
  )
  await t.throwsAsync(feed.setEncryption({}), { code: 'ERR_ASSERTION' })
})
