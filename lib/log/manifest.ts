/** A feed's manifest, as the object that applications write and read. */

import { addon } from './addon.js'
import { bytes, codec, decode, encode, fixed32, flags, list, struct, uint } from './codec.js'
import type { Codec, State } from './codec.js'
import { coded, messageOf } from './errors.js'

/** The hash function of a feed's tree. Stock Hypercore knows `blake2b` alone. */
export type HashName = 'blake2b' | 'blake3'

/** Someone whose signature counts towards a manifest's quorum. */
export interface Signer {
  /** The signature scheme. */
  signature: 'ed25519'
  /** Keeps the signatures of one key apart between feeds, under a version 0 manifest. */
  namespace: Buffer
  /** The signer's key. */
  publicKey: Buffer
}

/** The rules that a feed's signatures must meet. Its hash is the feed's key. */
export interface Manifest {
  /** The layout of the manifest and of its signatures. */
  version: number
  /** The tree's hash function. */
  hash: HashName
  /** Whether a signer may sign a longer tree than the others. */
  allowPatch: boolean
  /** How many signers must sign. */
  quorum: number
  /** Who may sign. */
  signers: Signer[]
  /** A start of the feed that the key itself commits to. */
  prologue: { hash: Buffer; length: number } | null
  /** The keys of associated feeds. From version 2. */
  linked: Buffer[] | null
  /** The application's own bytes. From version 2. */
  userData: Buffer | null
}

/** A manifest in which all but the signers' keys may be left out, or an encoded one. */
export type ManifestInput =
  | Uint8Array
  | (Partial<Omit<Manifest, 'signers'>> & {
      /** Those who may sign. */
      signers?: (Partial<Signer> & { publicKey: Buffer })[]
    })

/** Hypercore's fifth domain separator. */
const DEFAULT_NAMESPACE = Buffer.from(
  '4144eea531e483d54e0c14f4ca68e0644f355343ff6fcb0f005200e12cd747cb',
  'hex'
)

function named<T extends string>(what: string, ids: Record<T, number>): Codec<T> {
  return codec<T>(
    (name, put) => put(uint, ids[name] ?? refuse(`Unknown ${what}: ${name}`)),
    (state) => {
      const id = uint.decode(state)
      const name = (Object.keys(ids) as T[]).find((candidate) => ids[candidate] === id)
      return name ?? refuse(`Unknown ${what} id: ${id}`)
    }
  )
}

const hash = named<HashName>('hash', { blake2b: 0, blake3: 0xb3 })
const signature = named('signature', { ed25519: 0 })
const signer = struct<Signer>({ signature, namespace: fixed32, publicKey: fixed32 })
const signers = list(signer)
const prologue = struct({ hash: fixed32, length: uint })
const keys = list(fixed32)

export const manifestCodec = codec<Manifest>((m, put) => {
  put(uint, m.version)
  if (m.version > 0) put(uint, flags(m.allowPatch, m.prologue, m.linked, m.userData))
  put(hash, m.hash)
  if (m.version > 0) {
    put(uint, m.quorum)
    put(signers, m.signers)
    if (m.prologue) put(prologue, m.prologue)
    if (m.linked) put(keys, m.linked)
    if (m.userData) put(bytes, m.userData)
  } else if (m.prologue && m.signers.length === 0) {
    put(uint, 0)
    put(fixed32, m.prologue.hash)
  } else if (m.quorum === 1 && m.signers.length === 1 && !m.allowPatch) {
    put(uint, 1)
    put(signer, m.signers[0])
  } else {
    for (const number of [2, flags(m.allowPatch), m.quorum]) put(uint, number)
    put(signers, m.signers)
  }
}, decodeManifest)

function decodeManifest(state: State): Manifest {
  const version = uint.decode(state)
  if (version > 3) refuse(`Unknown version: ${version}`)
  let bits = version > 0 ? uint.decode(state) : 0
  const m: Manifest = {
    version,
    hash: hash.decode(state),
    allowPatch: false,
    quorum: 0,
    signers: [],
    prologue: null,
    linked: null,
    userData: null
  }
  // Version 0 has three shapes: a bare hash, one signer, or several.
  const shape = version > 0 ? null : uint.decode(state)
  if (shape === 0) return { ...m, prologue: { hash: fixed32.decode(state), length: 0 } }
  if (shape === 1) return { ...m, quorum: 1, signers: [signer.decode(state)] }
  if (shape === 2) bits = uint.decode(state) & 1
  else if (shape !== null) refuse(`Unknown type: ${shape}`)
  m.allowPatch = (bits & 1) !== 0
  m.quorum = uint.decode(state)
  m.signers = signers.decode(state)
  if (bits & 2) m.prologue = prologue.decode(state)
  if (bits & 4) m.linked = keys.decode(state)
  if (bits & 8) m.userData = bytes.decode(state)
  return m
}

/** Checks `input`, and fills in its defaults. */
export function parseManifest(input: ManifestInput): Manifest {
  if (input instanceof Uint8Array) {
    try {
      return decode(manifestCodec, input)
    } catch (error) {
      refuse(`The manifest does not decode: ${messageOf(error)}`)
    }
  }
  const count = input.signers?.length ?? 0
  const linked = input.linked?.length ? input.linked : null
  const m: Manifest = {
    version: input.version ?? (linked || input.userData ? 2 : 1),
    hash: input.hash ?? 'blake2b',
    allowPatch: !!input.allowPatch,
    quorum: input.quorum ?? (count && Math.floor(count / 2) + 1),
    signers: (input.signers ?? []).map(parseSigner),
    prologue: input.prologue ?? null,
    linked,
    userData: input.userData ?? null
  }
  if (m.quorum < 0) refuse('Quorum cannot be negative')
  if (input.signers && m.quorum > count)
    refuse('Quorum should not be higher than the number of signers')
  if (m.hash !== 'blake2b' && m.hash !== 'blake3')
    refuse('Only Blake2b and BLAKE3 hashes are supported')
  if (m.prologue && !(isKey(m.prologue.hash) && m.prologue.length >= 0)) refuse('Invalid prologue')
  if (m.version < 2 && m.userData) refuse('Invalid field: userData needs a version 2 manifest')
  if (m.version < 2 && m.linked) refuse('Invalid field: linked needs a version 2 manifest')
  if (m.linked?.some((key) => !isKey(key))) refuse('Invalid key: a linked key is 32 bytes')
  return m
}

export function encodeManifest(input: ManifestInput): Buffer {
  return encode(manifestCodec, parseManifest(input))
}

/** The key of the feed that a manifest governs. */
export function manifestKey(input: ManifestInput): Buffer {
  return addon.manifestKey(encodeManifest(input))
}

function parseSigner(input: Partial<Signer>): Signer {
  if (!isKey(input?.publicKey)) refuse('Signer missing public key of 32 bytes')
  if ((input.signature ?? 'ed25519') !== 'ed25519') refuse('Only Ed25519 signatures are supported')
  const namespace = input.namespace ?? DEFAULT_NAMESPACE
  if (!isKey(namespace)) refuse("A signer's namespace is 32 bytes")
  return { signature: 'ed25519', namespace, publicKey: input.publicKey }
}

function isKey(value: unknown): value is Buffer {
  return value instanceof Uint8Array && value.byteLength === 32
}

function refuse(message: string): never {
  throw coded('BAD_ARGUMENT', message)
}
