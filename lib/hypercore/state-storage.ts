/** What `core.state.storage` gives: the calls on `hypercore-storage` that Autobase and Corestore make. */

import type { Core } from '../feed/core.js'
import type { Size, TreeNode } from '../log/addon.js'
import { Atom } from '../log/atom.js'
import { coded } from '../log/errors.js'
import type { Layer } from '../log/layer.js'
import type { Log } from '../log/log.js'
import { Readable } from '../log/packages.js'
import {
  FIRST_KEY,
  getUserData,
  keyEdit,
  userDataEdit,
  type Edit,
  type Values
} from '../log/values.js'

/** Stock numbers the places where blocks are kept. Here there are two. */
const FEED = 0
const LAYER = 1

/** A state of a feed, as its storage needs it. */
export interface Stored extends Size {
  readonly core: Core
  readonly layer: Layer | null
  readonly values: Values
  readonly signature: Buffer | null
  hash(): Buffer
  copyInto(log: Log): Promise<void>
}

export class StateStorage {
  readonly #state: Stored

  constructor(state: Stored) {
    this.#state = state
  }

  /** Stock's pointers into its database. Corestore hands them back, to make a feed of the same blocks. */
  get core(): { dataPointer: number; state: Stored } {
    return { dataPointer: this.#state.layer ? LAYER : FEED, state: this.#state }
  }

  /** What a branch rests on. */
  get dependencies(): { dataPointer: number; length: number }[] {
    const { layer } = this.#state
    return layer ? [{ dataPointer: FEED, length: layer.shared }] : []
  }

  createAtom(): Atom {
    return new Atom(null)
  }

  read(): Reads {
    return new Reads(this.#state)
  }

  write(): Writes {
    return new Writes(this.#state)
  }

  /** The local keys from `gte` up to `lt`, with their values. */
  createLocalStream({
    gte,
    lt,
    reverse
  }: { gte?: Buffer; lt?: Buffer | null; reverse?: boolean } = {}): Readable {
    const pairs = this.#state.values.list(true, gte ?? FIRST_KEY, lt ?? undefined)
    return Readable.from(reverse ? pairs.toReversed() : pairs)
  }

  /** Deletes all of the feed's branches. */
  deleteSessions(): Promise<void> {
    return this.#state.core.branches.delete((names) => names)
  }
}

/** Stock gathers reads into a batch. These are answered from memory, at once. */
class Reads {
  constructor(private readonly state: Stored) {}

  async getUserData(key: string): Promise<Buffer | null> {
    return getUserData(this.state.values, key)
  }

  async getLocal(key: Buffer): Promise<Buffer | null> {
    return (
      this.state.values.list(true, bytesOf(key), keyEdit(true, key, null).end)[0]?.value ?? null
    )
  }

  async getTreeNode(index: number): Promise<TreeNode | null> {
    return (await this.state.core.log.reader.nodes([index], this.state.layer))[0]
  }

  async getHead(): Promise<{
    fork: number
    length: number
    rootHash: Buffer
    signature: Buffer | null
  } | null> {
    const { fork, length, signature } = this.state
    return length === 0 && fork === 0
      ? null
      : { fork, length, rootHash: this.state.hash(), signature }
  }

  async getAuth(): Promise<Pick<Log, 'key' | 'discoveryKey' | 'manifest' | 'keyPair'>> {
    const { key, discoveryKey, manifest, keyPair } = this.state.core.log
    return { key, discoveryKey, manifest, keyPair }
  }

  tryFlush(): void {}
}

/** Edits that are made together. */
class Writes {
  #edits: Edit[] = []

  constructor(private readonly state: Stored) {}

  putUserData(key: string, value: string | Uint8Array | null): void {
    this.#edits.push(userDataEdit(key, value))
  }

  deleteUserData(key: string): void {
    this.putUserData(key, null)
  }

  putLocal(key: Uint8Array, value: Uint8Array): void {
    this.#edits.push(keyEdit(true, bytesOf(key), bytesOf(value)))
  }

  deleteLocal(key: Uint8Array): void {
    this.#edits.push(keyEdit(true, bytesOf(key), null))
  }

  deleteLocalRange(start: Uint8Array, end: Uint8Array | null): void {
    this.#edits.push({ local: true, key: bytesOf(start), end: end ? bytesOf(end) : undefined })
  }

  async flush(): Promise<void> {
    const edits = this.#edits.splice(0)
    if (edits.length > 0) await this.state.values.edit(edits)
  }
}

function bytesOf(value: unknown): Buffer {
  if (value instanceof Uint8Array) return Buffer.from(value)
  throw coded('BAD_ARGUMENT', 'Local keys and their values are bytes')
}
