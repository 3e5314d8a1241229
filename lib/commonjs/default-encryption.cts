/** `require('ferrocore/lib/default-encryption.js')`: the ES module's export, typed for CommonJS code. */

import type Exported from '../hypercore/default-encryption.js' with { 'resolution-mode': 'import' }

const DefaultEncryption: typeof Exported = require('../hypercore/default-encryption.js')
type DefaultEncryption = Exported

export = DefaultEncryption
