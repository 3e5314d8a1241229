/** One signed state of a log as the bytes of its archive, without a file. */

import type { NativeLog } from './addon.js'
import type { Log } from './log.js'

/** What names one signed state. With the log, it is all that its archive is made from. */
export interface SignedState {
  length: number
  fork: number
  signature?: Buffer
}

interface NativeImage {
  size(): number
}

interface Imaging extends NativeLog {
  signedState(): SignedState
  image(state: SignedState): Promise<NativeImage>
  readImage(image: NativeImage, start: number, end: number): Promise<Buffer>
}

export interface Image {
  size: number
  /** Fails once a truncation or a clear has taken any of the state. */
  read(start: number, end: number): Promise<Buffer>
}

/** The present state, once it is on disk, so that its signature may leave the machine. */
export async function signedStateOf(log: Log): Promise<SignedState> {
  const state = (log.gate.native as Imaging).signedState()
  await log.sync()
  return state
}

/** Rejects unless the log holds every block of `state`, and its signature is right. */
export async function imageOf(log: Log, state: SignedState): Promise<Image> {
  const image = await log.gate.call((native) => (native as Imaging).image(state))
  return {
    size: image.size(),
    read: (start, end) =>
      log.gate.call((native) => (native as Imaging).readImage(image, start, end))
  }
}
