/** Exporting a log to an archive and importing one, with progress and a way to stop. */

import { randomUUID } from 'node:crypto'
import { existsSync } from 'node:fs'
import { readdir, rm } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { addon, type Format, type NativeLog, type Transfer } from './addon.js'
import { ArchiveHome, pathOf, type ArchiveOptions } from './archive.js'
import { coded, messageOf } from './errors.js'
import { isReserved } from './folders.js'
import { HttpError } from './http-client.js'
import { parseKey, type KeyPair } from './keys.js'
import type { Log } from './log.js'

const REPORT_MS = 100

/** How far an export or an import has come. */
export interface TransferProgress {
  /** The blocks that are written. */
  blocks: number
  /** The bytes in them. */
  bytes: number
  /** The blocks in all. It is 0 while a whole file is downloaded first. */
  length: number
  /** The bytes in all, or 0 if that is not known yet. */
  byteLength: number
}

/** For `export` and `importArchive`. */
export interface TransferOptions {
  /** Stops the work, removes what it wrote, and rejects the call with the signal's reason. */
  signal?: AbortSignal
  /** Called at the start, ten times a second, and at the end. If it throws, the work stops. */
  onprogress?: (progress: TransferProgress) => void
}

/** For `export`. */
export interface ExportOptions extends TransferOptions {
  /** Write the SHA-256 tree of the `sleep.dat` draft, and not the feed's own. No peer can verify it. */
  hash?: 'sha256'
  /** With `hash`, sign nothing: the archive's key is the hash of its roots. */
  static?: boolean
  /** Replace the file if it exists. */
  overwrite?: boolean
}

/** What `export` wrote. */
export interface ExportResult {
  /** The key that the archive opens with. That of a sha256 archive need not be the feed's. */
  key: Buffer
  /** The number of blocks. */
  length: number
  /** The bytes in all blocks, as they are stored. */
  byteLength: number
  /** The size of the file. */
  size: number
}

/** For `importArchive`. */
export interface ImportOptions extends TransferOptions, ArchiveOptions {
  /** The key that the archive must have. A URL needs it. */
  key?: Uint8Array | string | null
}

/** What `importArchive` made. */
export interface ImportResult {
  /** The key of the feed in the folder. */
  key: Buffer
  /** The number of blocks. */
  length: number
  /** The bytes in all blocks, as they are stored. */
  byteLength: number
  /** The folder's format. */
  format: Format
  /** Whether it is a new, writable feed with a key of its own, as a sha256 archive becomes. */
  isNew: boolean
}

/** `keyPair` signs a sha256 archive. */
export async function exportLog(
  log: Log,
  keyPair: KeyPair | null,
  file: string | URL,
  options: ExportOptions
): Promise<ExportResult> {
  const path = pathOf(file, 'The file to export to')
  if (isReserved(path)) {
    throw coded(
      'BAD_ARGUMENT',
      `${path} is the name of a feed's or a store's own file. Use another`
    )
  }
  const sha256 = options.hash === 'sha256'
  if (options.hash !== undefined && !sha256) {
    throw coded('BAD_ARGUMENT', "The hash is 'sha256', or else is left out to keep the feed's own")
  }
  if (options.static && !sha256) {
    throw coded('BAD_ARGUMENT', "Only an archive with the hash 'sha256' can be made static")
  }
  const isSigned = sha256 && !options.static
  if (isSigned && !keyPair?.secretKey) {
    const message = 'Signing a sha256 archive takes a secret key. Without one, make it static'
    throw coded('SESSION_NOT_WRITABLE', message, log.discoveryKey)
  }
  const signer = isSigned ? { publicKey: keyPair!.publicKey, secretKey: keyPair!.secretKey! } : {}
  const settings = { overwrite: options.overwrite === true, sha256, ...signer }
  // In the queue, it follows the writes that were asked for before it, and holds up no later one.
  const { exporting } = await log.queue.run(() => ({
    exporting: watch({ length: log.length, byteLength: log.byteLength }, options, (transfer) =>
      log.gate.call((native) => native.export(path, settings, transfer))
    )
  }))
  return exporting
}

/**
 * Makes a feed's folder at `dir` from the archive at a path or a URL, verifying every byte. Nothing
 * may be at `dir` but an empty folder, and a failure leaves nothing behind.
 */
export async function importArchive(
  archive: string | URL,
  dir: string | URL,
  options: ImportOptions = {}
): Promise<ImportResult> {
  const { signal } = options
  const path = pathOf(dir, 'The folder to import to')
  const key = options.key === undefined || options.key === null ? undefined : parseKey(options.key)
  signal?.throwIfAborted()
  const home = new ArchiveHome(archive, options)
  const interrupt = (): void => home.interrupt()
  const explain = (error: unknown): never => {
    throw home.explain(error)
  }
  let native: NativeLog | undefined
  let download: string | undefined
  signal?.addEventListener('abort', interrupt)
  try {
    const opened = (native = await home.open(key).catch(async (error: unknown) => {
      if (!home.needsDownload()) explain(error)
      await fetchWhole(home, (download = await placeBeside(path)), options)
      return addon.openArchive(download, key).catch(explain)
    }))
    const { length, byteLength } = opened.size()
    const imported = await watch({ length, byteLength }, options, (transfer) =>
      opened.import(path, transfer).catch(explain)
    )
    return { ...imported, length, byteLength }
  } catch (error) {
    throw signal?.aborted ? signal.reason : error
  } finally {
    signal?.removeEventListener('abort', interrupt)
    interrupt()
    await native?.close(0, false)
    if (download) await rm(download, { force: true })
  }
}

/** A temporary name on the file system of the folder at `path`, which must be able to take a feed. */
async function placeBeside(path: string): Promise<string> {
  if (existsSync(path) && (await readdir(path).catch(() => null))?.length !== 0) {
    throw coded('STORAGE_CONFLICT', `${path} exists, and is not an empty folder. Use another`)
  }
  let parent = dirname(resolve(path))
  while (!existsSync(parent) && parent !== dirname(parent)) parent = dirname(parent)
  return join(parent, `.ferrocore-${randomUUID()}.partial`)
}

/** An archive's tree comes before its blocks, so one pass over it needs a file to go back in. */
async function fetchWhole(home: ArchiveHome, path: string, options: ImportOptions): Promise<void> {
  const file = home.remote!
  let bytes = 0
  const transfer = { blocks: () => 0, bytes: () => bytes, cancel: () => home.interrupt() }
  const download = (): Promise<void> =>
    file
      .download(path, (count) => (bytes += count))
      .catch((error: unknown) => {
        if (error instanceof HttpError) throw home.explain(error)
        throw coded('WRITE_FAILED', `could not write ${path}: ${messageOf(error)}`)
      })
  await watch({ length: 0, byteLength: file.size ?? 0 }, options, download, transfer)
}

/** Runs `work`, and settles only once it has, so that what it wrote is gone after a failure. */
async function watch<T>(
  total: { length: number; byteLength: number },
  { signal, onprogress }: TransferOptions,
  work: (transfer: Transfer) => Promise<T>,
  transfer: Transfer = new addon.Transfer()
): Promise<T> {
  let stopped: { reason: unknown } | undefined
  const stop = (reason: unknown): void => {
    stopped ??= { reason }
    transfer.cancel()
  }
  const report = (): void => {
    const [blocks, bytes] = [transfer.blocks(), transfer.bytes()]
    // An append may have slipped in before the engine took its state.
    const length = Math.max(total.length, blocks)
    const byteLength = total.byteLength && Math.max(total.byteLength, bytes)
    onprogress?.({ blocks, bytes, length, byteLength })
  }
  report()
  signal?.throwIfAborted()
  const onAbort = (): void => stop(signal!.reason)
  signal?.addEventListener('abort', onAbort)
  const timer = setInterval(() => {
    try {
      if (!stopped) report()
    } catch (error) {
      stop(error)
    }
  }, REPORT_MS)
  try {
    const result = await work(transfer)
    if (!stopped) report()
    return result
  } catch (error) {
    throw stopped ? stopped.reason : error
  } finally {
    clearInterval(timer)
    signal?.removeEventListener('abort', onAbort)
  }
}
