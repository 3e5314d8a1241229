/** `ferrocore/classic`: Hypercore 9's callback API. Whatever is exported here is promised for good. */

import { discoveryKeyOf } from '../log/keys.js'
import type { ClassicStorage } from './engine.js'
import { ClassicFeed } from './feed.js'
import type { ClassicOptions } from './options.js'

/** Without a key, it is the stored feed, or else a new one. */
type Arguments<T> =
  | [storage: ClassicStorage, options?: ClassicOptions<T>]
  | [storage: ClassicStorage, key: Buffer | string | null, options?: ClassicOptions<T>]

/** Opens the feed in a storage, or creates one. It works with `new` and without. */
interface Hypercore {
  /** Opens a feed. */
  <T = Buffer>(...args: Arguments<T>): ClassicFeed<T>
  /** Opens a feed. */
  new <T = Buffer>(...args: Arguments<T>): ClassicFeed<T>
  /** The name under which peers look for the feed with `key`. */
  discoveryKey(key: Uint8Array): Buffer
}

function open(...args: unknown[]): ClassicFeed {
  return Reflect.construct(ClassicFeed, args, new.target ?? ClassicFeed)
}

/** Hypercore 9's constructor. It works with `new` and without. */
const hypercore = Object.assign(open, {
  prototype: ClassicFeed.prototype,
  discoveryKey: discoveryKeyOf
}) as unknown as Hypercore

export { hypercore as default, hypercore as 'module.exports' }

export type { ClassicFeed, ClassicOptions }
export type { ClassicPeer } from './peer.js'
export type { ClassicProof } from './proofs.js'
