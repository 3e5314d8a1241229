/** Hypercore's options, of versions 10 and 11, and their translation into `Feed`'s. */

import type { FeedOptions } from '../feed/options.js'
import type { Session, Setup } from '../feed/session.js'

import type { Storage } from '../log/storage.js'
import { merge } from '../log/merge.js'
import type { ReplicateOptions } from '../feed/replicate.js'

/** The options of `Hypercore`, and of its sessions. */
export interface HypercoreOptions<T = unknown> extends FeedOptions<T> {
  /** The storage, in place of the first argument. */
  storage?: Storage
  /** The same as `encryption: { key }`. */
  encryptionKey?: Buffer | null
  /** Whether `encryptionKey` is a derived block key. */
  isBlockKey?: boolean
  /** Further options, which opening waits for. Hypercore 10 passed a function. */
  preload?:
    Promise<HypercoreOptions<T>> | (() => HypercoreOptions<T> | Promise<HypercoreOptions<T>>) | null
  /** Called with each index that is read. */
  onseq?: ((index: number, core: unknown) => void) | null
  /** Called with each session as it closes. */
  ongc?: ((session: unknown) => void) | null
  /** The topic of the group that the feed belongs to. */
  group?: Buffer | null
  /** Hypercore 10's: false downloads everything, and shows only what is held without a gap. */
  sparse?: boolean
  /** Hypercore 10's: close this handle when it becomes the feed's last. */
  autoClose?: boolean
}

/** The options of `replicate`. */
export interface HypercoreReplicateOptions extends ReplicateOptions {
  /** Hypercore 10's: keep the feed open for as long as the stream is. */
  session?: boolean
}

/** What Corestore and Hypercore 10's users pass besides. */
export interface FullSetup extends Omit<Setup, 'preload'>, Pick<HypercoreOptions<never>, Shared> {
  preload?: unknown
  sessions?: unknown[] | null
  from?: { inner: Session }
}
type Shared = 'encryptionKey' | 'isBlockKey' | 'onseq' | 'ongc' | 'group' | 'autoClose'

export function translate(options: FullSetup): Setup {
  const { encryptionKey, isBlockKey, preload, from } = options
  const setup = merge(options, { preload: undefined }) as Setup
  if (encryptionKey) setup.encryption = { key: encryptionKey, block: isBlockKey }
  if (from) setup.parent = from.inner
  if (preload) {
    const loading =
      typeof preload === 'function' ? (async () => preload())() : Promise.resolve(preload)
    setup.preload = loading.then((loaded) => translate(loaded ?? {}))
  }
  return setup
}
