/** One `random-access-storage` instance as a file: it has a size, and reads end where it does. */

import { ignore } from './errors.js'

type Callback<T = unknown> = (error?: Error | null, result?: T) => void

/** What is used of a `random-access-storage` instance. */
export interface RandomAccess {
  /** Reads exactly `size` bytes. */
  read(offset: number, size: number, callback: Callback<Uint8Array>): void
  /** Writes `data`, growing the file as needed. */
  write(offset: number, data: Buffer, callback: Callback): void
  /** Reports the file's size, and perhaps the 512-byte blocks that it takes up. */
  stat?(callback: Callback<{ size: number; blocks?: number }>): void
  /** False if `stat` is there, and always fails. */
  statable?: boolean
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

interface Stat {
  size: number
  blocks?: number
}

/** How many zeros are written at once. */
const BLANK_BYTES = 1 << 20
/** The engine reads some files whole, so a size above this is believed only if there is a last byte. */
const PLAUSIBLE_BYTES = 2 ** 32

export class RandomAccessFile {
  /** Undefined until it is asked for, in a storage that has no `stat`. */
  #size: Promise<number> | undefined
  /** The end of the furthest write. */
  #written = 0

  constructor(private readonly file: RandomAccess) {
    if (this.hasStat) void this.size().catch(ignore)
  }

  get hasStat(): boolean {
    return typeof this.file.stat === 'function' && this.file.statable !== false
  }

  async size(): Promise<number> {
    this.#size ??= this.hasStat ? this.#firstSize() : this.#findEnd()
    return Math.max(await this.#size, this.#written)
  }

  async allocated(): Promise<number> {
    const size = await this.size()
    const { blocks } = size > 0 && this.hasStat ? await this.#stat() : { blocks: undefined }
    return blocks === undefined ? size : blocks * 512
  }

  /** Such a storage refuses to read past its end, where a file would give what it has. */
  async read(offset: number, length: number): Promise<Uint8Array | undefined> {
    const whole = this.#size === undefined && (await this.#tryRead(offset, length))
    if (whole) return whole
    const available = Math.min(length, (await this.size()) - offset)
    if (available <= 0) return
    const bytes = await settle<Uint8Array>((done) => this.file.read(offset, available, done))
    // Too few would pass for the end of the file, and what lies beyond that is written over.
    if (bytes instanceof Uint8Array && bytes.byteLength >= available) return bytes
    throw new Error(`the storage did not answer a read with the ${available} bytes asked for`)
  }

  async write(offset: number, bytes: Buffer): Promise<void> {
    await this.#size
    await settle((done) => this.file.write(offset, bytes, done))
    this.#written = Math.max(this.#written, offset + bytes.byteLength)
  }

  async resize(size: number): Promise<void> {
    const { file } = this
    const before = await this.size()
    if (size > before) return this.write(size - 1, Buffer.alloc(1))
    if (size === before) return
    if (file.truncate) await settle((done) => file.truncate!(size, done))
    else if (this.hasStat) await settle((done) => file.del!(size, Infinity, done))
    else await this.#blank(size, before)
    this.#setSize(size)
  }

  /** Freeing is optional, and the storages that have no `stat` may free more than they are told. */
  async release(offset: number, length: number): Promise<void> {
    const available = this.hasStat ? Math.min(length, (await this.size()) - offset) : 0
    if (available <= 0) return
    await settle((done) => this.file.del!(offset, available, done)).catch(ignore)
    // A range at the end may have shortened the file.
    this.#setSize((await this.#stat()).size)
  }

  /** Closes the file, or with `remove` deletes it if the storage can. */
  async close(remove: boolean): Promise<void> {
    const { file } = this
    const method = (remove && (file.unlink ?? file.destroy)) || file.close
    const isOpen = (await this.#size?.catch(() => null)) !== null
    if (method && isOpen) await settle((done) => method.call(file, done)).catch(unlessMissing)
  }

  #setSize(size: number): void {
    this.#size = Promise.resolve(size)
    this.#written = 0
  }

  async #firstSize(): Promise<number> {
    const { size } = await this.#stat()
    if (size <= PLAUSIBLE_BYTES || (await this.#tryRead(size - 1, 1))) return size
    throw new Error(`the storage gave a size of ${size} bytes, and does not have the last of them`)
  }

  async #stat(): Promise<Stat> {
    const stat = await settle<Stat>((done) => this.file.stat!(done)).catch(
      (error) => unlessMissing(error) ?? { size: 0 }
    )
    if (Number.isSafeInteger(stat?.size) && stat.size >= 0) return stat
    throw new Error('the storage did not answer a stat with a size')
  }

  /** Finds the first byte that cannot be read, by doubling and then by halving. */
  async #findEnd(): Promise<number> {
    let [size, step] = [this.#written, 1]
    const has = (count: number): Promise<unknown> => this.#tryRead(size + count - 1, 1)
    for (; Number.isSafeInteger(size + step) && (await has(step)); step *= 2) size += step
    while ((step /= 2) >= 1) if (await has(step)) size += step
    return size
  }

  /** Undefined past the end. An error with a code is the system's, and no sign of the end. */
  async #tryRead(offset: number, length: number): Promise<Uint8Array | undefined> {
    const isWritten = offset + length <= this.#written
    try {
      const bytes = await settle<Uint8Array>((done) => this.file.read(offset, length, done))
      return bytes?.byteLength === length ? bytes : undefined
    } catch (error) {
      const { code } = error as { code?: string }
      if (isWritten || (code && code !== 'ENOENT' && code !== 'EPARTIALREAD')) throw error
    }
  }

  /** Their `del` may do nothing, and what is cut off must not be found on the next opening. */
  async #blank(start: number, end: number): Promise<void> {
    const { file } = this
    if (file.del) await settle((done) => file.del!(start, end - start, done)).catch(ignore)
    this.#written = 0
    if (!(await this.#tryRead(start, 1))) return
    for (let offset = start; offset < end; offset += BLANK_BYTES) {
      await this.write(offset, Buffer.alloc(Math.min(BLANK_BYTES, end - offset)))
    }
  }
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
