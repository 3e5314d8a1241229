/** `require('ferrocore/messages')`: the ES module's export, typed for CommonJS code. */

import type Exported from '../hypercore/messages.js' with { 'resolution-mode': 'import' }

const messages: typeof Exported = require('../hypercore/messages.js')

export = messages
