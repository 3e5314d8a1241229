/** `require('ferrocore/classic')`: the ES module's export, typed for CommonJS code. */

import type {
  default as Exported,
  ClassicFeed as Feed,
  ClassicOptions as Options,
  ClassicPeer as Peer,
  ClassicProof as Proof
} from '../classic/index.js' with { 'resolution-mode': 'import' }

const hypercore: typeof Exported = require('../classic/index.js')

declare namespace hypercore {
  type ClassicFeed<T = Buffer> = Feed<T>
  type ClassicOptions<T = Buffer> = Options<T>
  type ClassicPeer = Peer
  type ClassicProof = Proof
}

export = hypercore
