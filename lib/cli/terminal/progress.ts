/** A progress bar on standard error, if that is a terminal. */

import { SingleBar } from 'cli-progress'
import type { TransferProgress } from '../../log/archive-transfer.js'
import { formatDuration, formatSize } from './format.js'

const REDRAW_MS = 100
/** The rate is that of the last five seconds. */
const SAMPLES = 50
const BAR_WIDTH = 24

/** How far some work has come. */
export interface Progress {
  /** The bytes moved so far, which give the rate. */
  bytes: number
  /** The work done, in any unit. */
  done: number
  /** All the work, in the same unit. Null if it is unknown. */
  total: number | null
}

interface Sample extends Progress {
  at: number
}

/** Shows what `measure` says while `work` runs. Polling costs the work nothing for each block. */
export async function withProgress<T>(measure: () => Progress, work: Promise<T>): Promise<T> {
  if (!process.stderr.isTTY) return work
  const sample = (): Sample => ({ ...measure(), at: performance.now() })
  const samples = [sample()]
  const bar = new SingleBar({
    stream: process.stderr,
    format: () => render(samples[0], samples.at(-1)!),
    clearOnComplete: true,
    forceRedraw: true,
    // Otherwise the bar changes a terminal mode, which a forced stop would leave changed.
    linewrap: true
  })
  bar.start(1, 0)
  const timer = setInterval(() => {
    if (samples.push(sample()) > SAMPLES) samples.shift()
    bar.update(0)
  }, REDRAW_MS)
  try {
    return await work
  } finally {
    clearInterval(timer)
    bar.stop()
  }
}

function render(first: Sample, { bytes, done, total, at }: Sample): string {
  const seconds = (at - first.at) / 1000 || Infinity
  const moved = `${formatSize(bytes)}  ${formatSize((bytes - first.bytes) / seconds)}/s`
  if (!total) return moved
  const share = Math.min(done / total, 1)
  const bar = '█'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░')
  const speed = (done - first.done) / seconds
  const left = speed > 0 ? formatDuration(Math.max(total - done, 0) / speed) : '--'
  return `${bar} ${Math.floor(100 * share)}%  ${moved}  ${left} left`
}

/** As `withProgress`, for work that reports how far it is. */
export function withTransfer<T>(
  work: (onprogress: (progress: TransferProgress) => void) => Promise<T>
): Promise<T> {
  let progress: Progress = { bytes: 0, done: 0, total: null }
  const working = work(({ bytes, byteLength }) => {
    progress = { bytes, done: bytes, total: byteLength }
  })
  return withProgress(() => progress, working)
}
