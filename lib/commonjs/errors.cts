/** `require('ferrocore/errors')`: the ES module's export, typed for CommonJS code. */

import type Exported from '../hypercore/errors.js' with { 'resolution-mode': 'import' }

const HypercoreError: typeof Exported = require('../hypercore/errors.js')

export = HypercoreError
