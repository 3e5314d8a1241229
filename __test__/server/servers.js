// Servers, stores and readers that last as long as one test, all on loopback.
import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Feed, Store } from 'ferrocore'
import { serve } from 'ferrocore/server'
import crypto from 'hypercore-crypto'
import { dial, replicate } from '../cli/peers.js'
import { folder, open } from '../support/feeds.js'

export const hex = (bytes) => bytes.toString('hex')
export const nameOf = (key) => hex(crypto.discoveryKey(key))

/** The server, with its log. `logs` resolves to the `nth` event of that name and with those fields. */
export async function start(t, source, options) {
  const [events, news] = [[], new EventEmitter().setMaxListeners(0)]
  const log = (event) => events.push(event) && news.emit('event')
  const server = await serve(source, { log, ...options })
  t.teardown(() => server.close())
  const named = (name, fields = {}) =>
    events.filter((event) =>
      Object.entries({ event: name, ...fields }).every(([field, value]) => event[field] === value)
    )
  const logs = async (name, fields, nth = 1) => {
    while (named(name, fields).length < nth) await once(news, 'event')
    return named(name, fields)[nth - 1]
  }
  const at = `127.0.0.1:${server.address.port}`
  const url = server.http && `http://127.0.0.1:${server.http.port}`
  return Object.assign(server, { events, named, logs, at, url })
}

export function openStore(t, options, dir = folder(t)) {
  return open(t, Store, dir, { durability: 'none', ...options })
}

export async function addFeed(store, values, options) {
  const feed = new Feed(store, { keyPair: crypto.keyPair(), ...options })
  await feed.append(values)
  return feed
}

/** A closed store with one feed for each list of blocks. */
export async function storeOf(t, ...contents) {
  const dir = folder(t)
  const store = await openStore(t, {}, dir)
  const feeds = await Promise.all(contents.map((values) => addFeed(store, values)))
  await store.close()
  return { dir, keys: feeds.map(({ key }) => key) }
}

/** Connects a feed or a store to a server, and gives the socket. */
export function join(t, reader, { address }) {
  const socket = dial(t, address.port)
  replicate(reader, socket, true)
  return socket
}

/** For states that announce themselves by no event. */
export async function eventually(condition) {
  while (!(await condition())) await sleep(10)
}

export async function metric({ url }, name) {
  const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n')
  return Number(lines.find((line) => line.startsWith(`${name} `))?.slice(name.length))
}
