/** The files that `append` reads: checked all at once, and then opened one at a time. */

import * as fs from 'node:fs'
import { Socket } from 'node:net'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { FEED_FILES } from '../../log/folders.js'
import { CommandError, UsageError, failedTo } from '../errors.js'

const CHUNK_BYTES = 1 << 20

export interface Source {
  /** What messages call it. */
  name: string
  /** Null for anything but a regular file. */
  size: number | null
  open(): Readable
}

/** Throws unless each of `paths` can be appended to the feed in `dir`. `-` is standard input. */
export function checkSources(paths: string[], dir: string): Source[] {
  if (paths.indexOf('-') !== paths.lastIndexOf('-')) {
    throw new UsageError("Standard input can be read only once, so give '-' only once")
  }
  const own = FEED_FILES.map((name) => join(dir, name))
    .filter((path) => fs.existsSync(path))
    .map((path) => fs.statSync(path, { bigint: true }))

  return paths.map((path) => {
    const name = path === '-' ? 'standard input' : path
    const stats = inspect(path, name)
    if (stats.isDirectory()) {
      throw new CommandError('EISDIR', `Cannot read ${name}: it is a directory`)
    }
    // The data file would grow as it is read, and two others would publish the secret key.
    if (own.some(({ dev, ino }) => dev === stats.dev && ino === stats.ino)) {
      throw new CommandError(
        'INVALID_OPERATION',
        `Cannot append ${name}: it is the feed's own file`
      )
    }
    return { name, size: stats.isFile() ? Number(stats.size) : null, open: () => open(path, stats) }
  })
}

/** The bytes of `source` as they come. Rejects with the reason of `stop`, even amid a wait. */
export async function* readChunks(source: Source, stop: AbortSignal): AsyncGenerator<Buffer> {
  let stream: Readable | undefined
  const interrupt = (): void => void stream?.destroy()
  stop.addEventListener('abort', interrupt)
  try {
    stop.throwIfAborted()
    yield* (stream = source.open())
    // Ctrl-C also ends the process that feeds us, and that is not the end of the input.
    stop.throwIfAborted()
  } catch (error) {
    throw stop.aborted ? stop.reason : failedTo(`read ${source.name}`, error)
  } finally {
    stop.removeEventListener('abort', interrupt)
  }
}

function inspect(path: string, name: string): fs.BigIntStats {
  try {
    if (path === '-') return fs.fstatSync(0, { bigint: true })
    fs.accessSync(path, fs.constants.R_OK)
    return fs.statSync(path, { bigint: true })
  } catch (error) {
    throw failedTo(`read ${name}`, error)
  }
}

function open(path: string, stats: fs.BigIntStats): Readable {
  const options = { highWaterMark: CHUNK_BYTES }
  if (path === '-' || path === '/dev/stdin') {
    if (!stats.isFile()) return process.stdin
    return fs.createReadStream('', { ...options, fd: 0, autoClose: false })
  }
  if (!stats.isFIFO()) return fs.createReadStream(path, options)
  // A thread that waits on a quiet pipe could not be interrupted.
  const fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK)
  return new Socket({ fd, writable: false })
}
