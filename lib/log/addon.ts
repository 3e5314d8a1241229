/** The Rust addon's surface. Nothing outside this folder calls it. */

import { loadBinary } from './binary.js'

/** A result that was ready at once, or the promise of one. */
export type Soon<T> = T | Promise<T>

/** Starts and ends of ranges of blocks, in turn. */
export type Runs = number[]

/** A set of block indexes. Ranges exclude their end, which may be `Infinity`. */
export interface Bitfield {
  get(index: number): boolean
  firstUnset(from: number): number
  /** `Infinity` if there is none. */
  firstSet(from: number): number
  count(start: number, end: number): number
  runCount(): number
  runs(start: number, end: number): Runs
  /** The first run that is in this set and `offered`, but not in `excluded`. */
  firstSharedRun(offered: Bitfield, excluded: Bitfield, start: number, end: number): Runs | null
  insert(start: number, end: number): void
  remove(start: number, end: number): void
  loadBitmap(start: number, bitmap: Uint8Array): void
  bitmap(start: number, size: number): Buffer
}

export interface Size {
  length: number
  byteLength: number
  fork: number
}

export interface Credentials {
  signature?: Uint8Array
  publicKey?: Uint8Array
  secretKey?: Uint8Array
}

export interface OpenOptions extends Omit<Credentials, 'signature'> {
  key?: Uint8Array
  manifest?: Uint8Array
  format?: string
  draft: boolean
  storeSecretKey: boolean
  blake3: boolean
  compat: boolean
  durability: string
  create: boolean
  overwrite: boolean
  force: boolean
  readOnly: boolean
  lock: boolean
  legacy: boolean
}

export interface Identity {
  /** A static feed has none until it is finalized. */
  key: Buffer | null
  manifest: Buffer | null
  publicKey: Buffer | null
  secretKey: Buffer | null
}

/** A node to prove, and how many levels above it the asker's first known node lies. */
export interface Path {
  /** The block or the node. */
  index: number
  /** How many nodes the proof needs. */
  nodes: number
}

/** Hypercore's request message, and `span`. A block's index counts blocks; others count nodes. */
export interface Request {
  /** Comes back with the answer. */
  id: number
  /** The fork that the asker is on. */
  fork: number
  /** A block, with its proof. */
  block: Path | null
  /** A node, with its proof. */
  hash: Path | null
  /** All blocks under a node. */
  span: Path | null
  /** The block that has a byte, when each starts with `padding`. */
  seek: { bytes: number; padding: number } | null
  /** The signed tree that has `length` more blocks than `start`. */
  upgrade: { start: number; length: number } | null
  /** Whether the manifest is wanted. */
  manifest: boolean
}

/** With neither a message nor an error, the blocks are not here. */
export interface Answer {
  message?: Buffer
  afterFlush: boolean
  signedLength: number
  error?: string
}

/** With an offset, a block. Without, the byte lies in the `width` blocks from `block`. */
export interface Found {
  block: number
  offset?: number
  width: number
}

/** Two forks share `ancestors` blocks, and part within the `width` after. Zero means exactly. */
export interface Parting {
  fork: number
  ancestors: number
  width: number
}

/** What a repair did. */
export interface Repair {
  length: number
  blocks: number
  rebuiltNodes: number
  droppedNodes: number
  /** Intact blocks that were not claimed, and now are. */
  regained: Runs
  /** Blocks that were claimed, and are damaged or cannot be proved. */
  lost: Runs
  /** The feed had been longer, and no signature for that length can be verified. */
  isShortened: boolean
  /** The file that the secret key was moved to. */
  secretKey?: string
  notes: string[]
  copies: string[]
}

export interface Audit {
  nodes: number
  blocks: number
  damaged: Runs
  unprovable: Runs
  damagedNodes: number
  badSignature: boolean
  faults: string[]
  unclaimed: Runs
}

export interface Usage {
  oplog: number
  tree: number
  blocks: number
  bitfield: number
}

/** An immutable tree that holds all but its first `shared` blocks, which are the log's. */
export interface Overlay {
  extent(): { length: number; byteLength: number; shared: number }
  /** How many of these blocks it holds itself. */
  count(start: number, end: number): number
  /** A copy, which shares at least `shared` blocks. */
  sharing(shared: number): Overlay
  /** The same tree, once the log has lost what `kept` holds. */
  over(kept: Overlay): Overlay
  release(): void
}

export interface Pair {
  key: Buffer
  value: Buffer
}

/** Sets a value, or without one deletes the keys from `key` up to `end`. The feed's own branch is ''. */
export interface ValueChange {
  branch: string
  local: boolean
  key: Uint8Array
  value?: Uint8Array
  end?: Uint8Array
}

/** What is to become of one feed. */
export interface NativeChange {
  log: NativeLog
  /** With a `fork`, the feed is cut to what the overlay shares first. */
  blocks?: { overlay: Overlay; length: number; fork?: number; by: Credentials }
  /** Without an overlay, the branch is deleted. */
  branches: { name: string; overlay?: Overlay; fork: number }[]
  values: ValueChange[]
}

export interface Slab {
  bytes: Buffer
  /** Missing if the bytes are one block. */
  sizes?: Uint32Array
}

/** How a feed is stored: in a folder of Hypercore 10, in one of Hypercore 9, or in one file. */
export type Format = 'hypercore' | 'sleep' | 'archive'

/** The hash of a feed's tree. A SLEEP feed has `blake2b-dat`, and only an archive has `sha256`. */
export type HashType = 'blake2b' | 'blake3' | 'blake2b-dat' | 'sha256'

export interface Hints {
  remoteContiguousLength: number
  frozen: boolean
  discarded: number
  format: Format
  speaksDat: boolean
  hashType: HashType
}

/** The Dat protocol's request message. No `bytes` is 0, and `nodes` is a digest. */
export interface DatRequest {
  index: number
  bytes: number
  hash: boolean
  nodes: number
}

/** A node of a feed's Merkle tree. */
export interface TreeNode {
  /** Its position in the flat tree, where block `i` is node `2 * i`. */
  index: number
  /** The bytes in all blocks under it. */
  size: number
  /** Its hash. */
  hash: Buffer
}

/** For each message: `stored`, `stale`, `conflict`, or else an error. */
export interface Receipt {
  outcomes: string[]
  size: Size
}

export interface NativeLog {
  identity(): Identity
  size(): Size
  signature(): Buffer | null
  held(): Bitfield
  hints(): Hints
  userData(key: string): Buffer | null
  flush(): Promise<void>
  close(remoteContiguousLength: number, purge: boolean): Promise<void>

  readNow(index: number, scratch: Buffer, overlay?: Overlay): number
  read(range: [number, number, number], length: number, overlay?: Overlay): Promise<Slab[]>
  seek(query: [number, number], length: number, overlay?: Overlay): Soon<Found | null>
  treeHash(length: number, overlay?: Overlay): Soon<Buffer | null>
  nodes(indexes: number[], length: number, overlay?: Overlay): Soon<(TreeNode | null)[]>
  rootHash(overlay?: Overlay): Buffer
  audit(forget: boolean): Promise<Audit>
  usage(): Promise<Usage>
  marks(): Promise<Bitfield>
  export(path: string, options: ExportSettings, transfer: Transfer): Promise<Exported>
  import(path: string, transfer: Transfer): Promise<{ key: Buffer; format: Format; isNew: boolean }>

  append(chunks: Uint8Array[], sizes: Uint32Array, by: Credentials, inline: boolean): Soon<Size>
  truncate(length: number, fork: number, by: Credentials): Promise<Size>
  clear(runs: Runs): Promise<number>
  setManifest(manifest: Uint8Array): Promise<void>
  setUserData(key: string, value: Uint8Array | null): Promise<void>
  mark(start: number, end: number): Promise<void>
  clearMarks(): Promise<void>

  /** What a truncation to `shared` blocks is about to take away. */
  keep(shared: number): Promise<Overlay>
  /** The first `length` blocks of the log, or of `overlay`. */
  cut(length: number, overlay?: Overlay): Soon<Overlay>
  grow(overlay: Overlay, chunks: Uint8Array[], sizes: Uint32Array, inline: boolean): Soon<Overlay>
  /** Whether the feed is a start of the first `length` blocks of `overlay`. */
  leadsTo(overlay: Overlay, length: number): boolean
  branchNames(): Promise<string[]>
  branch(name: string): Promise<{ overlay: Overlay; fork: number } | null>
  values(shelf: [branch: string, local: boolean], start: Uint8Array, end?: Uint8Array): Pair[]
  copyPrologue(source: NativeLog, overlay?: Overlay): Promise<void>

  lengthAfter(messages: Buffer[]): Promise<number>
  missingLevels(nodes: number[]): Soon<number[]>
  serve(requests: Request[], maxBytes: number, inlineBytes: number): Soon<Answer[]>
  receive(bytes: Buffer[], spans: boolean[], inline: boolean): Soon<Receipt>
  verifyWhole(message: Buffer): Promise<{ size: Size; treeHash: Buffer }>
  exploreFork(message: Buffer): Promise<Parting | null>
  adoptFork(): Promise<Size>

  digest(index: number): number
  serveDat(requests: DatRequest[], maxBytes: number, inlineBytes: number): Soon<Answer[]>
  /** Without `store`, the messages are only verified. */
  put(messages: Buffer[], store: boolean, inline: boolean): Soon<Receipt>
  node(index: number): Soon<TreeNode | null>
  roots(length: number): Soon<TreeNode[] | null>
  /** The first signature that covers a block, and the last block that it covers. */
  signatureFrom(index: number): Promise<{ index: number; signature: Buffer } | null>
  isSignedByWriter(length: number, signature: Uint8Array): Promise<boolean>
  /** Gives the key. */
  finalize(): Promise<Buffer>
}

export interface Name {
  namespace: Uint8Array
  name: Uint8Array
}

export interface GroupUpdate {
  topic: Buffer
  key: Buffer
  time: number
}

export interface NativeStore {
  seed(): Promise<Buffer | null>
  setSeed(seed: Uint8Array): Promise<void>
  contains(discoveryKey: Uint8Array): Promise<boolean>
  identity(discoveryKey: Uint8Array): Promise<Identity | null>
  /** Discovery keys, end to end. */
  list(namespace: Uint8Array | null): Promise<Buffer>
  resolve(name: Name): Promise<Buffer | null>
  hasFirstFeed(): Promise<boolean>
  openLog(options: OpenOptions, discoveryKey: Buffer | null, name: Name | null): Promise<NativeLog>
  recover(): Promise<void>
  prune(discoveryKey: Buffer): Promise<void>
  touchGroups(updates: GroupUpdate[]): Promise<void>
  group(topic: Uint8Array): Promise<GroupUpdate[]>
  close(): Promise<void>
}

export interface StorageCall {
  operation: 'probe' | 'size' | 'allocated' | 'read' | 'write' | 'resize' | 'release' | 'remove'
  name: string
  offset: number
  length: number
  takeBytes(): Buffer
  resolve(number: number, bytes?: Uint8Array): void
  reject(message: string): void
}

/** The engine's request for parts of a remote file. */
export interface RangesCall {
  ranges(): Runs
  resolve(parts: Uint8Array[]): void
  reject(message: string, isCancelled: boolean): void
}

/** One export or import, while it runs. */
export interface Transfer {
  blocks(): number
  bytes(): number
  cancel(): void
}

export interface ExportSettings extends Omit<Credentials, 'signature'> {
  overwrite: boolean
  sha256: boolean
}

export interface Exported extends Omit<Size, 'fork'> {
  key: Buffer
  size: number
}

export interface Folder {
  formatNow(): Format | null
  openLog(options: OpenOptions): Promise<NativeLog>
  openStore(readOnly: boolean, durability: string): Promise<NativeStore>
}

interface Addon {
  Bitfield: new () => Bitfield
  Folder: {
    disk(path: string): Folder
    memory(): Folder
    adapter(dispatch: (call: StorageCall) => void): Folder
  }
  Transfer: new () => Transfer
  openArchive(path: string, key: Uint8Array | undefined): Promise<NativeLog>
  openRemoteArchive(
    file: [name: string, size: number],
    key: Uint8Array,
    fetch: (call: RangesCall) => void
  ): Promise<NativeLog>
  /** Stores every change, or none. */
  repair(path: string, key: Uint8Array | null): Promise<Repair>
  change(changes: NativeChange[], inline: boolean): Soon<void>
  discoveryKey(key: Uint8Array): Buffer
  manifestKey(manifest: Uint8Array): Buffer
  capability(isInitiator: boolean, key: Uint8Array, handshakeHash: Uint8Array): Buffer
  signable(key: Uint8Array, treeHash: Uint8Array, length: number, fork: number): Buffer
  hashKernel(): string
}

export const addon = loadBinary<Addon>()
