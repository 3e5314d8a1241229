// A user's one key pair, and the named feeds that derive from it.

import { createHash, generateKeyPairSync } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

/**
 * The key pair that is kept in the folder `home`. The first call makes it.
 * @param {string} home
 * @returns {import('ferrocore').KeyPair}
 */
export function loadIdentity(home) {
  const file = join(home, 'secret-key')
  if (!existsSync(file)) {
    mkdirSync(home, { recursive: true, mode: 0o700 })
    writeFileSync(file, newSecretKey(), { flag: 'wx', mode: 0o600, flush: true })
  }
  const secretKey = readFileSync(file)
  if (secretKey.length !== 64) throw new Error(`${file} is damaged: a secret key is 64 bytes`)
  return { publicKey: secretKey.subarray(32), secretKey }
}

/** An Ed25519 secret key in libsodium's form: the seed, then the public key. */
function newSecretKey() {
  const { publicKey, privateKey } = generateKeyPairSync('ed25519', {
    publicKeyEncoding: { type: 'spki', format: 'der' },
    privateKeyEncoding: { type: 'pkcs8', format: 'der' }
  })
  return Buffer.concat([privateKey.subarray(-32), publicKey.subarray(-32)])
}

/**
 * The manifest of the feed that `publicKey` signs under `name`. A feed's key is the hash of its
 * manifest, so anyone who knows the user and the name can work it out.
 * @param {Buffer} publicKey
 * @param {string} name
 */
export function manifestFor(publicKey, name) {
  const namespace = createHash('sha256').update(name).digest()
  return { version: 1, signers: [{ publicKey, namespace }] }
}
