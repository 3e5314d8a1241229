import test from 'ava'
import c from 'compact-encoding'
import crypto from 'hypercore-crypto'
import stockMessages from 'hypercore-11/messages.js'
import stockMultisig from 'hypercore-11/lib/multisig.js'
import Hypercore from 'ferrocore'
import messages from 'ferrocore/messages'
import { blocks, connect, create, createStock, Stock11 } from '../support/feeds.js'
import { runScript } from '../support/scripts.js'

const pairs = [1, 2, 3].map((seed) => crypto.keyPair(Buffer.alloc(32, seed)))
const [keyPair] = pairs
const signers = pairs.map(({ publicKey }) => ({ publicKey }))
const one = signers.slice(0, 1)
const prologue = { hash: Buffer.alloc(32, 9), length: 300 }
const upgrade = (feed) => feed.proof({ upgrade: { start: 0, length: feed.length } })

for (const [name, options] of Object.entries({
  default: { keyPair },
  compat: { keyPair, compat: true },
  legacy: { keyPair, compat: true, legacy: true },
  'version 0': { keyPair, manifest: { version: 0, signers: one } },
  'version 2': {
    keyPair,
    manifest: { signers: one, linked: [Buffer.alloc(32)], userData: Buffer.from('x') }
  }
})) {
  test(`keys, hashes and signatures are stock's for a ${name} feed`, async (t) => {
    const feeds = [await create(t, options), await createStock(t, Stock11, options)]
    for (const batch of [blocks(1), blocks(70), [Buffer.alloc(0), Buffer.alloc(70_000, 1)]]) {
      const [ours, stock] = await Promise.all(
        feeds.map(async (feed) => {
          await feed.append(batch)
          const { key, id, discoveryKey, manifest } = feed
          return {
            key,
            id,
            discoveryKey,
            manifest,
            hash: await feed.treeHash(),
            signable: await feed.signable(),
            proof: await upgrade(feed)
          }
        })
      )
      t.deepEqual(ours, stock)
    }
  })
}

test("every hashing path gives stock's tree", async (t) => {
  const batch = 'Array.from({ length: 3000 }, (_, i) => Buffer.alloc((i * 37) % 900, i))'
  const stock = await createStock(t, Stock11)
  await stock.append(Array.from({ length: 3000 }, (_, i) => Buffer.alloc((i * 37) % 900, i)))
  const script = `
    import { Feed, MemoryStorage } from 'ferrocore'
    const feed = new Feed(new MemoryStorage())
    await feed.append(${batch})
    console.log((await feed.treeHash()).toString('hex'))`
  for (const FERROCORE_SIMD of ['avx512', 'avx2', 'portable']) {
    t.is(await runScript(script, [], { FERROCORE_SIMD }), (await stock.treeHash()).toString('hex'))
  }
})

test('manifests have the keys and the bytes that stock gives them', (t) => {
  for (const input of [
    { signers },
    { signers, quorum: 3, allowPatch: true, prologue },
    { version: 0, signers, allowPatch: true },
    { version: 0, signers: one },
    { version: 0, prologue },
    { prologue },
    { signers: one, linked: [prologue.hash, prologue.hash] },
    { version: 3, signers: [{ ...one[0], namespace: prologue.hash }], userData: Buffer.from('app') }
  ]) {
    const manifest = Hypercore.parseManifest(input)
    const encoded = c.encode(messages.manifest, manifest)
    t.deepEqual(manifest, Stock11.parseManifest(input))
    t.deepEqual(encoded, c.encode(stockMessages.manifest, manifest))
    t.deepEqual(c.decode(messages.manifest, encoded), c.decode(stockMessages.manifest, encoded))
    t.deepEqual(
      [Hypercore.key(input), Hypercore.key(encoded)],
      [Stock11.key(input), Stock11.key(input)]
    )
  }
  t.deepEqual(Hypercore.key(keyPair.publicKey), Stock11.key(keyPair.publicKey))
  t.deepEqual(Hypercore.discoveryKey(prologue.hash), Stock11.discoveryKey(prologue.hash))
  for (const input of [
    { signers, quorum: 4 },
    { signers: [{}] },
    { signers, hash: 'sha1' },
    { version: 1, userData: prologue.hash },
    Buffer.of(9)
  ]) {
    t.throws(() => Hypercore.key(input), { code: 'BAD_ARGUMENT' })
  }
})

test("the exported wire codecs write stock's bytes", (t) => {
  const node = { index: 300, size: 70_000, hash: prologue.hash }
  const samples = {
    handshake: { seeks: true, capability: prologue.hash },
    sync: {
      fork: 1,
      length: 2 ** 40,
      remoteLength: 3,
      canUpgrade: true,
      uploading: false,
      downloading: true,
      hasManifest: true,
      allowPush: true
    },
    request: {
      id: 1,
      fork: 2,
      block: { index: 3, nodes: 4 },
      hash: null,
      seek: { bytes: 5, padding: 8 },
      upgrade: { start: 6, length: 7 },
      manifest: true,
      priority: 1
    },
    cancel: { request: 300 },
    data: {
      request: 1,
      fork: 2,
      block: null,
      hash: { index: 1, nodes: [node] },
      seek: { bytes: 1, nodes: [node] },
      upgrade: null,
      manifest: null
    },
    noData: { request: 1, reason: 2 },
    want: { start: 1, length: 2, any: true },
    unwant: { start: 1, length: 2, any: false },
    range: { drop: true, start: 9, length: 1 },
    bitfield: { start: 32, bitfield: Uint32Array.of(1, 2) },
    extension: { name: 'a', message: Buffer.from('b') },
    reorgHint: { from: 1, to: 2, ancestors: 3 }
  }
  t.deepEqual(Object.keys(messages.wire).toSorted(), Object.keys(stockMessages.wire).toSorted())
  for (const [name, sample] of Object.entries(samples)) {
    const encoded = c.encode(stockMessages.wire[name], sample)
    t.deepEqual(c.encode(messages.wire[name], sample), encoded, name)
    t.deepEqual(c.decode(messages.wire[name], encoded), sample, name)
  }
})

for (const version of [0, 1]) {
  test(`a version ${version} feed with three signers takes two signatures, one of them patched`, async (t) => {
    const manifest = { version, signers, allowPatch: true }
    const feed = await create(t, { manifest })
    const draft = await createStock(t, Stock11)
    await draft.append(blocks(11))
    const share = async (signer, length) => {
      const message = await draft.signable(length)
      message.set(version === 0 ? feed.manifest.signers[signer].namespace : feed.key, 32)
      const signature = crypto.sign(message, pairs[signer].secretKey)
      return stockMultisig.partialSignature(draft.core, signer, 5, length, signature)
    }
    const assemble = version === 0 ? stockMultisig.assemblev0 : stockMultisig.assemble
    const [first, patched] = [await share(0, 5), await share(2, 11)]
    for (const shares of [[first], [first, first], [first, { ...patched, signer: 1 }]]) {
      await t.throwsAsync(feed.append(blocks(5), { signature: assemble(shares) }), {
        code: 'INVALID_SIGNATURE'
      })
    }
    await t.throwsAsync(feed.append(blocks(5), { keyPair }), { code: 'SESSION_NOT_WRITABLE' })
    const signature = assemble([first, patched])
    await feed.append(blocks(5), { signature })
    const codec = version === 0 ? 'multiSignaturev0' : 'multiSignature'
    t.deepEqual(c.encode(messages[codec], c.decode(messages[codec], signature)), signature)

    const [stock, ours] = [await createStock(t, Stock11, feed.key), await create(t, feed.key)]
    connect(t, feed, stock)
    connect(t, stock, ours)
    t.deepEqual([await stock.get(4), await ours.get(4)], [blocks(5)[4], blocks(5)[4]])
  })
}

test('a prologue needs no signature, and cannot be truncated away', async (t) => {
  const draft = await create(t)
  await draft.append(blocks(3))
  const manifest = { signers: one, prologue: { hash: await draft.treeHash(), length: 3 } }
  const feed = await create(t, { manifest })
  await t.throwsAsync(feed.append(blocks(3, 'other'), { writable: true }), {
    code: 'INVALID_SIGNATURE'
  })
  await feed.append(blocks(3), { writable: true })
  await feed.append(blocks(6, 'signed'), { keyPair })
  await t.throwsAsync(feed.truncate(2, { keyPair }), { code: 'INVALID_OPERATION' })
  const [stock, ours] = [await createStock(t, Stock11, feed.key), await create(t, feed.key)]
  connect(t, feed, stock)
  t.deepEqual(await stock.get(7), blocks(6, 'signed')[4])
  connect(t, stock, ours)
  t.deepEqual(await ours.get(7), blocks(6, 'signed')[4])
})

test('a proof verifies far from its feed, on both sides, and a changed one does not', async (t) => {
  const [ours, stock] = [await create(t, { keyPair }), await createStock(t, Stock11, { keyPair })]
  const query = { block: { index: 4, nodes: 0 }, upgrade: { start: 0, length: 9 } }
  for (const feed of [ours, stock]) await feed.append(blocks(9))
  t.is((await stock.verifyFullyRemote(await ours.proof(query))).length, 9)

  const stranger = await create(t, ours.key)
  const proof = { ...(await stock.proof(query)), manifest: stock.manifest }
  t.deepEqual((await stranger.verifyFullyRemote(proof)).hash(), await stock.treeHash())
  const forged = { ...proof, block: { ...proof.block, value: Buffer.from('forged') } }
  await t.throwsAsync(stranger.verifyFullyRemote(forged), { code: 'INVALID_SIGNATURE' })
  await t.throwsAsync(stranger.applyProof(forged), { code: 'INVALID_SIGNATURE' })
  await t.throwsAsync(stranger.applyProof({ upgrade: {} }), { code: 'INVALID_PROOF' })
  t.is(stranger.length, 0)
  t.true(await stranger.applyProof(proof))
  t.deepEqual([await stranger.get(4), await stranger.missingNodes(0)], [blocks(9)[4], 2])
})
