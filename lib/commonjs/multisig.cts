/** `require('ferrocore/lib/multisig.js')`: the ES module's export, typed for CommonJS code. */

import type * as esm from '../hypercore/multisig.js' with { 'resolution-mode': 'import' }

const multisig: typeof esm = require('../hypercore/multisig.js')

declare namespace multisig {
  type PartialSignature = esm.PartialSignature
}

export = multisig
