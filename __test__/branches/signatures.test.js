import test from 'ava'
import { createRequire } from 'node:module'
import crypto from 'hypercore-crypto'
import { blocks, connect, create, createStock, Stock11 } from '../support/feeds.js'

const require = createRequire(import.meta.url)
const deep = (path) => ['ferrocore', 'hypercore-11'].map((name) => require(`${name}/lib/${path}`))

for (const version of [0, 1]) {
  test(`signatures of different lengths assemble as on stock, under a version ${version} manifest`, async (t) => {
    const keyPairs = [1, 2, 3].map((seed) => crypto.keyPair(Buffer.alloc(32, seed)))
    const manifest = {
      version,
      allowPatch: true,
      quorum: 2,
      signers: keyPairs.map(({ publicKey }) => ({ publicKey }))
    }
    const feeds = [await create(t, { manifest }), await createStock(t, Stock11, { manifest })]
    const signatures = await Promise.all(
      deep('multisig.js').map(async ({ partialSignature }, side) => {
        const branch = feeds[side].session({ name: 'draft' })
        await branch.append(blocks(21))
        const partials = [
          [2, 21],
          [0, 12]
        ].map(async ([signer, length]) => {
          const signable = await branch.signable(length)
          if (version === 0) signable.set(branch.manifest.signers[signer].namespace, 32)
          return partialSignature(
            branch,
            signer,
            5,
            length,
            crypto.sign(signable, keyPairs[signer].secretKey)
          )
        })
        const signature = branch.core.verifier.assemble(await Promise.all(partials))
        await feeds[side].commit(branch, { length: 5, signature })
        await branch.close()
        return signature
      })
    )
    t.deepEqual(...signatures)
    const peer = await createStock(t, Stock11, feeds[0].key)
    connect(t, feeds[0], peer)
    t.deepEqual([await peer.get(4), peer.length], [blocks(5)[4], 5])
  })
}

test("the default cipher's static members give stock's bytes", (t) => {
  const [ours, theirs] = deep('default-encryption.js').map((Cipher) => {
    const keys = Cipher.deriveKeys(Buffer.alloc(32, 1), Buffer.alloc(32, 2))
    const block = Buffer.from('........a secret')
    Cipher.encrypt(7, block, 3, keys.block, keys.blinding)
    const sealed = Buffer.from(block)
    Cipher.decrypt(7, block, keys.block)
    return { keys, sealed, text: String(block.subarray(Cipher.PADDING)) }
  })
  t.deepEqual(ours, { ...theirs, text: 'a secret' })
})

test('the preupdate hook is awaited before a new length is stored, and is told only a verified one', async (t) => {
  const writer = await create(t)
  await writer.append(blocks(3))
  const [reader, told] = [await create(t, writer.key, { manifest: writer.manifest }), []]
  reader.core.preupdate = async ({ length }, key) => {
    await new Promise(setImmediate)
    told.push([length, reader.length, key])
  }
  const proof = await writer.proof({ upgrade: { start: 0, length: 3 } })
  const forged = { ...proof, upgrade: { ...proof.upgrade, signature: Buffer.alloc(64) } }
  await t.throwsAsync(reader.applyProof(forged), { code: 'INVALID_SIGNATURE' })
  await reader.applyProof(proof)
  t.deepEqual(told, [
    [0, 0, writer.key],
    [3, 0, writer.key]
  ])
})

test('a preupdate hook that is set while a length is being stored is told of it', async (t) => {
  const writer = await create(t)
  await writer.append(blocks(3))
  const [reader, told] = [await create(t, writer.key, { manifest: writer.manifest }), []]
  reader.once('append', () => (reader.core.preupdate = ({ length }) => told.push(length)))
  await reader.applyProof(await writer.proof({ upgrade: { start: 0, length: 3 } }))
  t.deepEqual(told, [3])
})

test("recover() brings a writer's copy up to its peer's length", async (t) => {
  const writer = await create(t)
  await writer.append(blocks(3))
  const copy = await create(t, { keyPair: writer.keyPair, eagerUpgrade: false })
  connect(t, writer, copy)
  await copy.recover()
  t.deepEqual([copy.length, copy.recovering], [3, 0])
})
