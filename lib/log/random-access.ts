/** Runs the engine's file operations on `random-access-storage` instances, of versions 1 to 3. */

import { addon, type Folder, type StorageCall } from './addon.js'
import { ignore, messageOf } from './errors.js'

type Callback<T = unknown> = (error?: Error | null, result?: T) => void

/** What is used of a `random-access-storage` instance. */
export interface RandomAccess {
  /** Reads exactly `size` bytes. */
  read(offset: number, size: number, callback: Callback<Uint8Array>): void
  /** Writes `data`, growing the file as needed. */
  write(offset: number, data: Buffer, callback: Callback): void
  /** Reports the file's size, and perhaps the 512-byte blocks that it takes up. */
  stat(callback: Callback<{ size: number; blocks?: number }>): void
  /** Frees a range, or with a size of `Infinity` cuts the file. */
  del?(offset: number, size: number, callback: Callback): void
  /** Cuts the file. */
  truncate?(offset: number, callback: Callback): void
  /** Closes the file. */
  close?(callback: Callback): void
  /** Deletes the file. */
  unlink?(callback: Callback): void
  /** Deletes the file, before version 3. */
  destroy?(callback: Callback): void
}

/** Gives the file of a name: a function, or a class such as `random-access-memory`. */
export type RandomAccessFactory =
  ((name: string) => RandomAccess) | (new (name: string) => RandomAccess)

/** Such a storage refuses to read past its end, so we keep track of where that is. */
interface OpenFile {
  file: RandomAccess
  size: number
}

export class RandomAccessFolder {
  readonly folder: Folder = addon.Folder.adapter((call) => {
    this.#perform(call).catch((error) => call.reject(messageOf(error)))
  })
  readonly #files = new Map<string, Promise<OpenFile>>()

  constructor(private readonly factory: RandomAccessFactory) {}

  async close(): Promise<void> {
    const names = [...this.#files.keys()]
    await Promise.all(names.map((name) => this.#release(name, (file) => file.close)))
  }

  async #perform(call: StorageCall): Promise<void> {
    const { operation, name, offset, length } = call
    if ((operation === 'probe' || operation === 'remove') && !this.#knows(name))
      return call.resolve(0)
    if (operation === 'remove') {
      await this.#release(name, (file) => file.unlink ?? file.destroy ?? file.close)
      return call.resolve(0)
    }
    const open = await this.#open(name)
    const { file } = open
    const available = Math.min(length, open.size - offset)
    if (operation === 'read' && available > 0) {
      return call.resolve(0, await settle<Uint8Array>((done) => file.read(offset, available, done)))
    } else if (operation === 'allocated' && open.size > 0) {
      const { blocks, size } = await stat(file)
      return call.resolve(blocks === undefined ? size : blocks * 512)
    } else if (operation === 'write') {
      await write(open, offset, call.takeBytes())
    } else if (operation === 'resize') {
      await resize(open, offset)
    } else if (operation === 'release' && available > 0) {
      // Freeing is optional. A range at the end may shorten the file.
      await settle((done) => file.del!(offset, available, done)).catch(ignore)
      open.size = (await stat(file)).size
    }
    call.resolve(open.size)
  }

  /** The engine asks after the files of other formats too, which a factory may not know. */
  #knows(name: string): boolean {
    try {
      this.#open(name).catch(ignore)
      return true
    } catch {
      return false
    }
  }

  #open(name: string): Promise<OpenFile> {
    let opening = this.#files.get(name)
    if (opening === undefined) {
      const file = createFile(this.factory, name)
      opening = stat(file).then(({ size }) => ({ file, size }))
      this.#files.set(name, opening)
    }
    return opening
  }

  async #release(name: string, pick: (file: RandomAccess) => RandomAccess['close']): Promise<void> {
    const open = await this.#open(name).catch(ignore)
    this.#files.delete(name)
    const method = open && pick(open.file)
    if (method) await settle((done) => method.call(open.file, done)).catch(unlessMissing)
  }
}

export function createFile(factory: RandomAccessFactory, name: string): RandomAccess {
  return typeof factory.prototype?.read === 'function'
    ? new (factory as new (name: string) => RandomAccess)(name)
    : (factory as (name: string) => RandomAccess)(name)
}

async function stat(file: RandomAccess): Promise<{ size: number; blocks?: number }> {
  return (
    (await settle<{ size: number }>((done) => file.stat(done)).catch(unlessMissing)) ?? { size: 0 }
  )
}

async function write(open: OpenFile, offset: number, bytes: Buffer): Promise<void> {
  await settle((done) => open.file.write(offset, bytes, done))
  open.size = Math.max(open.size, offset + bytes.byteLength)
}

async function resize(open: OpenFile, size: number): Promise<void> {
  const { file } = open
  if (size > open.size) return write(open, size - 1, Buffer.alloc(1))
  if (size === open.size) return
  await settle((done) =>
    file.truncate ? file.truncate(size, done) : file.del!(size, Infinity, done)
  )
  open.size = size
}

/** A method that throws rejects, and one that calls back twice is heard once. */
function settle<T>(start: (done: Callback<T>) => void): Promise<T> {
  return new Promise((resolve, reject) => {
    start((error, result) => (error ? reject(error) : resolve(result as T)))
  })
}

function unlessMissing(error: { code?: string }): undefined {
  if (error.code !== 'ENOENT') throw error
}
