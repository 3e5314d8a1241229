/** An archive as a feed's home: one read-only file, on disk or on a web server. */

import { statSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { addon, type NativeLog, type OpenOptions, type RangesCall } from './addon.js'
import { forEachRun } from './bitfield.js'
import { coded, fromAddon, messageOf, type FeedError } from './errors.js'
import type { Home, Tenancy } from './home.js'
import { HttpClient, HttpError, WEB, webUrlOf } from './http-client.js'
import { HttpFile, IGNORES_RANGES } from './http-file.js'
import type { ByteRange } from './http-ranges.js'
import { MAX_TIMEOUT_MS } from './pace.js'

const REQUEST_TIMEOUT_MS = 30_000

/** How an archive is reached. */
export interface ArchiveOptions {
  /** How many milliseconds the server of an archive may be silent, or 0 for ever. Default 30,000. */
  requestTimeout?: number
}

/** Whether `storage` is a web URL, or the path of something that is no folder. */
export function isArchive(storage: unknown): boolean {
  const text = storage instanceof URL ? storage.href : storage
  if (typeof text !== 'string') return false
  if (WEB.test(text)) return true
  try {
    return statSync(storage as string | URL, { throwIfNoEntry: false })?.isDirectory() === false
  } catch {
    // Opening it as a folder reports what is wrong.
    return false
  }
}

/** A path, from that or from a `file:` URL. `what` names it in the error. */
export function pathOf(location: unknown, what: string): string {
  const isFile = location instanceof URL && location.protocol === 'file:'
  const path = isFile ? fileURLToPath(location) : location
  if (typeof path === 'string' && path !== '' && webUrlOf(path) === null) return path
  throw coded('BAD_ARGUMENT', `${what} must be a path or a file: URL`)
}

/** Throws for the one kind of feed that no wire protocol can carry. */
export function checkReplicable({ hashType }: { hashType: string | null }): void {
  if (hashType !== 'sha256') return
  throw coded('INVALID_OPERATION', 'No peer can verify a sha256 archive: import it first')
}

export class ArchiveHome implements Home {
  readonly readOnly = true
  /** The file of an archive on a server, from when it starts to open. */
  remote: HttpFile | null = null
  #client: HttpClient | null = null
  #isInterrupted = false

  constructor(
    private readonly location: unknown,
    private readonly options: ArchiveOptions
  ) {}

  formatNow(): 'archive' {
    return 'archive'
  }

  async enter({ key, manifest, format, overwrite, force }: OpenOptions): Promise<Tenancy> {
    if (overwrite || force) throw coded('BAD_ARGUMENT', 'An archive cannot be overwritten')
    if (format !== undefined && format !== 'archive') {
      throw coded('STORAGE_CONFLICT', `A file or a URL holds an archive, and no ${format} folder`)
    }
    const leave = async (): Promise<void> => this.interrupt()
    try {
      return { native: await this.open(key ?? (manifest && addon.manifestKey(manifest))), leave }
    } catch (error) {
      await leave()
      throw error
    }
  }

  async open(key: Uint8Array | undefined): Promise<NativeLog> {
    const url = webUrlOf(this.location)
    if (url === null) return addon.openArchive(pathOf(this.location, 'An archive'), key)
    if (key === undefined) {
      throw coded('BAD_ARGUMENT', 'An archive at a URL needs its key, or a server could send any')
    }
    const { requestTimeout = REQUEST_TIMEOUT_MS } = this.options
    if (typeof requestTimeout !== 'number' || !(requestTimeout >= 0)) {
      throw coded('BAD_ARGUMENT', 'requestTimeout is a number of milliseconds from 0 up')
    }
    const client = (this.#client = new HttpClient(url, Math.min(requestTimeout, MAX_TIMEOUT_MS)))
    if (this.#isInterrupted) client.close()
    const file = (this.remote = new HttpFile(client))
    try {
      await file.open()
      return await openRemote(client, file, key)
    } catch (error) {
      const failure = this.explain(error)
      // The whole file can still be downloaded.
      if (!(error instanceof RangesIgnored)) client.close()
      throw failure
    }
  }

  interrupt(): void {
    this.#isInterrupted = true
    this.#client?.close()
  }

  /** A failure of the server or of the engine, as a coded error. */
  explain(error: unknown): FeedError {
    if (!(error instanceof HttpError)) return fromAddon(error)
    const { name, isClosed } = this.#client!
    if (isClosed) return coded('REQUEST_CANCELLED', `${name} was closed`)
    return error.status === 404 || error.status === 410
      ? coded('STORAGE_EMPTY', `No archive is stored here: ${name}: ${error.message}`)
      : coded('READ_FAILED', `could not read ${name}: ${error.message}`)
  }

  /** Whether opening failed only because the server ignores ranges. */
  needsDownload(): boolean {
    return this.remote?.ignoresRanges === true && this.#client?.isClosed === false
  }
}

class RangesIgnored extends HttpError {}

async function openRemote(client: HttpClient, file: HttpFile, key: Uint8Array): Promise<NativeLog> {
  const answer = (call: RangesCall): void => {
    const wanted: ByteRange[] = []
    forEachRun(call.ranges(), (start, end) => wanted.push({ start, end }))
    file.read(wanted).then(
      (parts) => call.resolve(parts),
      (error: unknown) => call.reject(messageOf(error), client.isClosed)
    )
  }
  const opening = addon.openRemoteArchive([client.name, file.size ?? Infinity], key, answer)
  if (!file.ignoresRanges) return opening
  try {
    // The file's start is enough to turn down a foreign one, before anybody downloads the rest.
    await (await opening).close(0, false)
  } catch (error) {
    const { code } = fromAddon(error)
    if (code !== 'READ_FAILED' && (code !== 'INVALID_ARCHIVE' || file.size !== null)) throw error
  }
  throw new RangesIgnored(IGNORES_RANGES)
}
