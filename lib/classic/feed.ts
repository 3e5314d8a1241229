/** Hypercore 9's feed: its methods, each a callback around a call of `Feed`. */

import type { Readable, Writable } from 'streamx'
import { emitSafely } from '../feed/core.js'
import type { TreeNode } from '../log/addon.js'
import { ignore } from '../log/errors.js'
import { isDatStream } from '../replication/dat/open.js'
import type { DatStream } from '../replication/dat/stream.js'
import { ClassicBase } from './base.js'
import { callBack, failure, withCallback, type Callback } from './callbacks.js'
import type { Extension, ExtensionSetup } from './extensions.js'
import type * as options from './options.js'
import { lookUp, proof, put, signature, type ClassicProof, type ProofOptions } from './proofs.js'
import { download, get, getBatch, seek, update } from './reads.js'
import { askToWrite, replicate } from './replicate.js'
import { createReadStream, createWriteStream } from './streams.js'

/** A feed with the API of Hypercore 9, in a SLEEP folder. */
export class ClassicFeed<T = Buffer> extends ClassicBase<T> {
  /** The last append that went through `onwrite`. Those take turns, as each is told its index. */
  #screened: Promise<unknown> | null = null

  /** Appends a value, or an array of them. Gives the index of the first. */
  append(values: T | string | (T | string)[], callback?: Callback<[number]>): void {
    const list = (Array.isArray(values) ? values : [values]) as T[]
    if (!this.context.options.onwrite) return callBack(this.#append(list), callback)
    const appending = this.handedOver().then(async () => {
      await Promise.all(
        list.map((value, i) => askToWrite(this.context, this.length + i, value, null))
      )
      return this.#append(list)
    })
    this.#screened = appending.catch(ignore)
    callBack(appending, callback)
  }

  /** Calls back once every append so far is on disk. */
  flush(callback?: Callback): void {
    callBack(
      this.handedOver().then(() => this.context.feed.flush()),
      callback
    )
  }

  /** Gives the value at `index`, from a peer if it is not held. Returns what `cancel` takes. */
  get(index: number, callback: Callback<[T]>): symbol
  get<V = T>(index: number, options: options.GetOptions<V> | null, callback: Callback<[V]>): symbol
  get(index: number, ...args: unknown[]): symbol {
    const [[given], callback] = withCallback<[options.GetOptions<T>], [T]>(args)
    const cancel = given?.cancel ?? Symbol('get')
    callBack(get(this.context, index, { ...given, cancel }).then(alone), callback)
    return cancel
  }

  /** Gives the values from `start` up to `end`. */
  getBatch(start: number, end: number, callback: Callback<[T[]]>): void
  getBatch<V = T>(
    start: number,
    end: number,
    options: options.GetOptions<V> | null,
    callback: Callback<[V[]]>
  ): void
  getBatch(start: number, end: number, ...args: unknown[]): void {
    const [[given = {}], callback] = withCallback<[options.GetOptions<T>], [T[]]>(args)
    callBack(getBatch(this.context, start, end, given).then(alone), callback)
  }

  /** Gives the last value. With `update`, it first waits for a greater length. */
  head(callback: Callback<[T]>): void
  head<V = T>(
    options: options.GetOptions<V> & options.UpdateOptions & { update?: boolean },
    callback: Callback<[V]>
  ): void
  head(...args: unknown[]): void {
    const [[given = {}], callback] = withCallback<
      [options.GetOptions<T> & { update?: boolean }],
      [T]
    >(args)
    const head = async (): Promise<[T]> => {
      await this.context.opening
      if (given.update) await update(this.context, given).catch(ignore)
      if (this.length === 0) throw failure('BLOCK_NOT_AVAILABLE', 'feed is empty')
      return [await get(this.context, this.length - 1, given)]
    }
    callBack(head(), callback)
  }

  /** Gives the block that a byte lies in, and its offset there. */
  seek(bytes: number, callback: Callback<[index: number, offset: number]>): void
  seek(
    bytes: number,
    options: options.SeekOptions | null,
    callback: Callback<[index: number, offset: number]>
  ): void
  seek(bytes: number, ...args: unknown[]): void {
    const [[given = {}], callback] = withCallback<[options.SeekOptions], [number, number]>(args)
    callBack(seek(this.context, bytes, given), callback)
  }

  /** Calls back once the feed has grown, or has reached a given length. */
  update(callback?: Callback): void
  update(options: options.UpdateOptions | number, callback?: Callback): void
  update(...args: unknown[]): void {
    const [[given = {}], callback] = withCallback<[options.UpdateOptions | number], []>(args)
    callBack(
      update(this.context, typeof given === 'number' ? { minLength: given } : given),
      callback
    )
  }

  /** Says how long the feed is thought to be, so that an `update` with `ifAvailable` can fail at once. */
  setExpectedLength(length: number): void {
    this.context.expectedLength = length
    this.ready(() => this.ifAvailable.ready(() => (this.context.expectedLength = -1)))
  }

  /** Whether the block at `start` is held, or with `end` all blocks up to that. */
  has(start: number, callback?: Callback<[boolean]>): boolean
  has(start: number, end: number | undefined, callback?: Callback<[boolean]>): boolean
  has(start: number, ...args: unknown[]): boolean {
    const [[end = start + 1], callback] = withCallback<[number], [boolean]>(args)
    const isHeld = start >= 0 && end >= start && this.context.log.held.firstUnset(start) >= end
    if (callback) process.nextTick(callback, null, isHeld)
    return isHeld
  }

  /** How many blocks from `start` up to `end` are held. Default: of all. */
  downloaded(start?: number, end?: number, callback?: Callback<[number]>): number {
    const count = this.context.log.held.count(start ?? 0, end || Infinity)
    if (callback) process.nextTick(callback, null, count)
    return count
  }

  /** Downloads a range, one block or a list of them. Returns what `undownload` takes. */
  download(callback?: Callback): options.Range
  download(range: options.Range | number | number[] | null, callback?: Callback): options.Range
  download(...args: unknown[]): options.Range {
    const [[given], callback] = withCallback<[options.Range | number | number[]], []>(args)
    const range = rangeOf(given)
    callBack(download(this.context, range), callback)
    return range
  }

  /** Stops the download that `range` came from, or else one of the same blocks. */
  undownload(range?: options.Range | number): void {
    const { start, end, linear, hash } = rangeOf(range)
    const isSame = (other: options.Range): boolean =>
      other.start === start && other.end === end && other.linear === linear && other.hash === hash
    const { waits } = this.context
    const all = waits.tokens().filter((token) => typeof token === 'object') as options.Range[]
    const found =
      all.find((token) => token === range) ?? (isHandedOut(range) ? null : all.find(isSame))
    waits.cancel(({ token }) => token !== undefined && token === found)
  }

  /** Fails the `get` that returned `start`, or the calls that wait for blocks from `start` up to `end`. */
  cancel(start: number | symbol, end?: number): void {
    const { waits } = this.context
    if (typeof start === 'symbol') waits.cancel(({ token }) => token === start)
    else waits.cancel((wait) => start <= wait.start && wait.end <= (end || start + 1))
  }

  /** Deletes the local copy of the block at `start`, or with `end` of all up to that. */
  clear(start: number, callback?: Callback): void
  clear(start: number, end: number, callback?: Callback): void
  clear(start: number, ...args: unknown[]): void {
    const [[given], callback] = withCallback<[number], []>(args)
    const end = given || start + 1
    const clear = async (): Promise<void> => {
      await this.handedOver()
      const wasHeld = this.downloaded(start, end) > 0
      await this.context.feed.clear(start, end)
      if (wasHeld) emitSafely(this, 'clear', start, end)
    }
    callBack(clear(), callback)
  }

  /** Keeps only the first `length` blocks. Peers that have seen more can never follow the feed again. */
  truncate(length: number, callback?: Callback): void {
    const { feed } = this.context
    const truncate = async (): Promise<void> =>
      length < this.length ? feed.truncate(length, 0) : undefined
    callBack(this.handedOver().then(truncate), callback)
  }

  /** Ends a static feed: the hash of its tree becomes its key. */
  finalize(callback?: Callback): void {
    callBack(
      this.handedOver().then(() => this.context.feed.finalize()),
      callback
    )
  }

  /** Checks every held block. Those that fail stop counting as held. */
  audit(callback?: Callback<[{ valid: number; invalid: number }]>): void {
    const audit = async (): Promise<[{ valid: number; invalid: number }]> => {
      const { blocks, droppedBlocks, unprovable } = await this.context.feed.audit()
      const invalid = unprovable.reduce((sum, { start, end }) => sum + end - start, droppedBlocks)
      return [{ valid: blocks, invalid }]
    }
    callBack(audit(), callback)
  }

  /** Which part of the proof of a block is here already, for another feed's `proof`. */
  digest(index: number): number {
    const { gate } = this.context.log
    return gate.isOpen ? gate.native.digest(index) : 0
  }

  /** Gives the proof of a block, for another feed's `put`. */
  proof(index: number, callback: Callback<[ClassicProof]>): void
  proof(index: number, options: ProofOptions | null, callback: Callback<[ClassicProof]>): void
  proof(index: number, ...args: unknown[]): void {
    const [[given = {}], callback] = withCallback<[ProofOptions], [ClassicProof]>(args)
    callBack(proof(this.context, index, given).then(alone), callback)
  }

  /** Verifies and stores a value, or with null only its hash. */
  put(index: number, value: T | null, proof: ClassicProof, callback?: Callback): void {
    callBack(put(this.context, index, value, proof), callback)
  }

  /** Gives the first signature that covers a block, and the last block that it covers. */
  signature(callback: Callback<[{ index: number; signature: Buffer }]>): void
  signature(index: number, callback: Callback<[{ index: number; signature: Buffer }]>): void
  signature(...args: unknown[]): void {
    const [[index], callback] = withCallback<[number], [object]>(args)
    callBack(signature(this.context, index).then(alone), callback)
  }

  /** Gives true if `signature` is the writer's for the blocks up to and with `index`, and else fails. */
  verify(index: number, signature: Buffer, callback: Callback<[true]>): void {
    const verifying = lookUp<T, true>(
      this.context,
      index,
      'Signature verification failed',
      (native) => native.isSignedByWriter(index + 1, signature)
    )
    callBack(verifying.then(alone), callback)
  }

  /** Gives the roots of the tree over the blocks up to and with `index`. */
  rootHashes(index: number, callback: Callback<[TreeNode[]]>): void {
    const missing = 'Missing tree roots needed for verify'
    callBack(
      lookUp(this.context, index, missing, (native) => native.roots(index + 1)).then(alone),
      callback
    )
  }

  /** Gives the leaf of a block. */
  getBlockInfo(index: number, callback: Callback<[TreeNode]>): void {
    callBack(
      lookUp(this.context, index, 'No node found', (native) => native.node(2 * index)).then(alone),
      callback
    )
  }

  /** A stream of the feed's values. */
  createReadStream(options?: options.ReadStreamOptions<T>): Readable {
    return createReadStream(this.context, options ?? {})
  }

  /** A stream that appends each value written to it, cut into blocks of at most `maxBlockSize`. */
  createWriteStream(options?: { maxBlockSize?: number }): Writable {
    return createWriteStream(
      (values, done) => this.append(values as T[], (error) => done(error)),
      options?.maxBlockSize
    )
  }

  /** Replicates: `true` on the end that connects and `false` on the other give a stream to pipe. */
  replicate(initiator: boolean | object, options?: options.ReplicateOptions): DatStream {
    const isOptions = typeof initiator === 'object' && initiator !== null && !isDatStream(initiator)
    const given = options ?? (isOptions ? (initiator as options.ReplicateOptions) : {})
    return replicate(
      this.context,
      isOptions ? given.initiator : initiator,
      given,
      () => this.noiseKeyPair
    ) as DatStream
  }

  /** Listens for, and sends, messages under `name`. */
  registerExtension<M = Buffer>(name: string, handlers: ExtensionSetup<M> = {}): Extension<M> {
    return this.context.extensions.add(name, handlers)
  }

  /** Sends every peer a message of the extension with this name. */
  extension(name: string, message: Buffer): void {
    for (const peer of this.peers) peer.extension(name, message)
  }

  /** @internal */
  protected override handedOver(): Promise<unknown> {
    return this.#screened ?? this.context.opening
  }

  async #append(values: T[]): Promise<[number]> {
    const { feed, codec, opening } = this.context
    if (!this.opened) await opening
    if (!feed.writable) throw failure('SESSION_NOT_WRITABLE')
    const { length } = await feed.append(values.map((value) => codec.encode(value)))
    return [length - values.length]
  }
}

const handedOut = new WeakSet<object>()

function isHandedOut(range: unknown): boolean {
  return handedOut.has(range as object)
}

function rangeOf(given: options.Range | number | number[] | undefined): options.Range {
  const range =
    typeof given === 'number'
      ? { start: given, end: given + 1 }
      : Array.isArray(given)
        ? { blocks: given }
        : (given ?? {})
  const { blocks = null } = range
  const start =
    range.start ?? blocks?.reduce((least, index) => Math.min(least, index), blocks[0] ?? 0) ?? 0
  const end = range.end || blocks?.reduce((most, index) => Math.max(most, index + 1), 0) || -1
  const complete = { start, end, blocks, linear: !!range.linear, hash: !!range.hash }
  handedOut.add(complete)
  return complete
}

function alone<R>(result: R): [R] {
  return [result]
}
