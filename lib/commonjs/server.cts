/** `require('ferrocore/server')`: the ES module's export, typed for CommonJS code. */

import type * as esm from '../server/index.js' with { 'resolution-mode': 'import' }

const server: typeof esm = require('../server/index.js')

declare namespace server {
  type Address = esm.Address
  type ServeOptions = esm.ServeOptions
  type Server = esm.Server
  type ServerEvent = esm.ServerEvent
}

export = server
