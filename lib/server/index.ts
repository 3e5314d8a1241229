/** `ferrocore/server`: the archive server. Whatever is exported here is promised for good. */

export { serve } from './server.js'

export type { Address } from '../network/address.js'
export type { ServerEvent } from './events.js'
export type { ServeOptions } from './options.js'
export type { Server } from './server.js'
