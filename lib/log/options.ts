/** The options that say which feed to open, and how. */

import type { Credentials, OpenOptions } from './addon.js'
import type { ArchiveOptions } from './archive.js'
import { coded } from './errors.js'
import type { Home } from './home.js'
import type { KeyPair } from './keys.js'
import { encodeManifest, parseManifest, type HashName, type ManifestInput } from './manifest.js'

/**
 * When writes reach the disk: `grouped` in the background, `each` before the write resolves,
 * `none` whenever the operating system likes, as with stock Hypercore.
 */
export type Durability = 'grouped' | 'each' | 'none'

/** Which feed to open, and how. */
export interface LogOptions extends ArchiveOptions {
  /** The key pair that signs. A new feed without one, and without a key, gets a random one. */
  keyPair?: KeyPair | null
  /** The feed's manifest, for anything other than one signer. */
  manifest?: ManifestInput | null
  /** The hash of a new feed's tree. Only Ferrocore peers replicate `blake3`. Default `blake2b`. */
  hash?: HashName
  /** How the feed is stored. Default: that of the stored feed, or else `hypercore`. */
  format?: 'hypercore' | 'sleep' | 'archive'
  /** Make a new SLEEP feed that nobody signs: `finalize()` ends it, and gives it its key. */
  static?: boolean
  /** False leaves a SLEEP feed's secret key out of its folder. */
  storeSecretKey?: boolean
  /** When writes reach the disk. Default `grouped`. */
  durability?: Durability
  /** Make a new feed's key its signer's public key, as Hypercore 10 does. */
  compat?: boolean
  /** Create the feed if the storage holds none. Default true. */
  createIfMissing?: boolean
  /** Delete the stored feed, and start a new one. */
  overwrite?: boolean
  /** Delete the stored feed if it is not the one with the given key. */
  force?: boolean
  /** Change nothing on disk. Any number of read-only handles can share a folder. */
  readOnly?: boolean
  /** @internal Sign as Hypercore 10's first alphas did, or in a SLEEP folder as Hypercore 6 to 8 did. */
  legacy?: boolean
  /** @internal Hypercore 10's read-only mode, which takes no lock. */
  unlocked?: boolean
}

export function openOptions(key: Buffer | null, options: LogOptions, home: Home): OpenOptions {
  const { hash = 'blake2b', manifest } = options
  if (hash !== 'blake2b' && hash !== 'blake3') {
    throw coded('BAD_ARGUMENT', `The hash is 'blake2b' or 'blake3', not '${hash}'`)
  }
  if (manifest && options.hash && parseManifest(manifest).hash !== hash) {
    throw coded('BAD_ARGUMENT', `The manifest names another hash than '${hash}'`)
  }
  return {
    key: key ?? undefined,
    manifest: manifest ? encodeManifest(manifest) : undefined,
    format: options.format,
    draft: options.static === true,
    storeSecretKey: options.storeSecretKey !== false,
    blake3: hash === 'blake3',
    compat: options.compat === true,
    durability: options.durability ?? home.durability ?? 'grouped',
    create: options.createIfMissing !== false,
    overwrite: options.overwrite === true,
    force: options.force === true,
    readOnly: !!(options.readOnly || options.unlocked || home.readOnly),
    lock: !options.unlocked,
    legacy: !!options.legacy,
    ...credentialsOf(options.keyPair)
  }
}

/** Plain values, so that no getter of the caller's runs while the addon holds a pointer. */
export function credentialsOf(
  keyPair?: KeyPair | null,
  signature?: Uint8Array | null
): Credentials {
  if (signature) return { signature }
  if (!keyPair) return {}
  const { publicKey, secretKey } = keyPair
  if (publicKey instanceof Uint8Array) return { publicKey, secretKey: secretKey ?? undefined }
  throw coded('BAD_ARGUMENT', 'A key pair needs a publicKey of 32 bytes')
}
