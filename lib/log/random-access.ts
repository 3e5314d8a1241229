/** Runs the engine's file operations on `random-access-storage` instances, of versions 1 to 3. */

import { inspect } from 'node:util'
import { addon, type Folder, type StorageCall } from './addon.js'
import { RandomAccessFile, type RandomAccess } from './random-access-file.js'

export type { RandomAccess }

/** Gives the file of a name: a function, or a class such as `random-access-memory`. */
export type RandomAccessFactory =
  ((name: string) => RandomAccess) | (new (name: string) => RandomAccess)

export class RandomAccessFolder {
  readonly folder: Folder = addon.Folder.adapter((call) => {
    this.#perform(call).catch((error) => call.reject(describe(error)))
  })
  readonly #files = new Map<string, RandomAccessFile>()

  constructor(private readonly factory: RandomAccessFactory) {}

  async close(): Promise<void> {
    const files = [...this.#files.values()]
    this.#files.clear()
    await Promise.all(files.map((file) => file.close(false)))
  }

  async #perform(call: StorageCall): Promise<void> {
    const { operation, name, offset, length } = call
    if ((operation === 'probe' || operation === 'remove') && !this.#knows(name))
      return call.resolve(0)
    const file = this.#open(name)
    switch (operation) {
      case 'read':
        return call.resolve(0, await file.read(offset, length))
      case 'probe':
        // Without `stat` this takes a read, and no format is told by its data.
        return call.resolve(file.hasStat || name !== 'data' ? await file.size() : 0)
      case 'size':
        return call.resolve(await file.size())
      case 'allocated':
        return call.resolve(await file.allocated())
      case 'write':
        await file.write(offset, call.takeBytes())
        break
      case 'resize':
        await file.resize(offset)
        break
      case 'release':
        await file.release(offset, length)
        break
      case 'remove':
        this.#files.delete(name)
        await file.close(true)
    }
    call.resolve(0)
  }

  /** The engine asks after the files of other formats too, which a factory may not know. */
  #knows(name: string): boolean {
    try {
      this.#open(name)
      return true
    } catch {
      return false
    }
  }

  #open(name: string): RandomAccessFile {
    const file = this.#files.get(name) ?? new RandomAccessFile(createFile(this.factory, name))
    this.#files.set(name, file)
    return file
  }
}

/** A storage can fail with anything, also with what cannot be made a string. */
function describe(error: unknown): string {
  const message = error instanceof Error ? error.message : error
  return typeof message === 'string' ? message : inspect(message)
}

export function createFile(factory: RandomAccessFactory, name: string): RandomAccess {
  return typeof factory.prototype?.read === 'function'
    ? new (factory as new (name: string) => RandomAccess)(name)
    : (factory as (name: string) => RandomAccess)(name)
}
