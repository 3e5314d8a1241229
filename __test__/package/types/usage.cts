// Compiled, never run: what the published types must accept or refuse in a CommonJS module.
import Hypercore = require('ferrocore')
import classic = require('ferrocore/classic')
import { Feed, Store, type FeedOptions, type Peer } from 'ferrocore'
import { serve, type Server } from 'ferrocore/server'

const store: Store = new Store('folder')
const options: FeedOptions = { wait: false }
const core: Hypercore = new Hypercore(store)
const text: Feed<string> = new Feed(store, { ...options, valueEncoding: 'utf-8' })

export const peers: readonly Peer[] = core.peers
export const server: Promise<Server> = serve(store, { port: 0 })
export const old: classic.ClassicFeed = classic('folder')

// @ts-expect-error A feed of strings gives no buffers.
export const wrong: Promise<Buffer | null> = text.get(0)
