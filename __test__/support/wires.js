// Bare connections, and the frames to send on them, for a peer that says what no feed would.
import SecretStream from '@hyperswarm/secret-stream'
import c from 'compact-encoding'
import { Writable } from 'streamx'
import { DAT_TYPES, encodeMessage } from '../../dist/log/dat-codec.js'
import { capability } from '../../dist/log/keys.js'
import { frameHead } from '../../dist/replication/dat/frames.js'
import * as codecs from '../../dist/replication/messages.js'

const messages = { ...codecs }
const TYPES = 'sync request cancel data noData want unwant bitfield range extension'.split(' ')
export const uints = (...numbers) => Buffer.concat(numbers.map((each) => c.encode(c.uint, each)))

/** A message of Hypercore's channel, with its type. Bytes are taken as encoded already. */
export function message(name, value) {
  const body = Buffer.isBuffer(value) ? value : c.encode(messages[name], value)
  return Buffer.concat([uints(TYPES.indexOf(name)), body])
}

/** Protomux's message that opens a channel. */
export function opening(channel, id, handshake = Buffer.alloc(0)) {
  const name = [c.encode(c.string, 'hypercore/alpha'), c.encode(c.buffer, id)]
  return Buffer.concat([uints(1, channel), ...name, handshake])
}

/** Protomux's frame of several messages on one channel, `times` over. */
export function batch(channel, parts, times = 1) {
  const once = Buffer.concat(parts.map((part) => c.encode(c.buffer, part)))
  return Buffer.concat([uints(0, 0, channel), Buffer.alloc(times * once.length, once)])
}

/** The decrypted end of a connection to `stream`. While `isDeaf` is set, it takes no more bytes. */
export async function dial(stream) {
  const socket = new SecretStream(true).on('error', () => {})
  const write = (bytes, done) => socket.isDeaf || done(void socket.rawStream.write(bytes))
  const ear = new Writable({ write }).on('error', () => {})
  socket.rawStream.pipe(stream).pipe(ear)
  await socket.opened
  return socket
}

/** Opens channel 1 to `feed`, by default with proof that it knows the key. */
export function join(socket, feed, proof = capability(true, feed.key, socket.handshakeHash)) {
  const handshake = c.encode(messages.handshake, { seeks: true, capability: proof })
  socket.write(Buffer.concat([uints(0), opening(1, feed.discoveryKey, handshake)]))
}

/** A frame of the Dat protocol. Bytes are taken as encoded already. */
export function datFrame(name, value, channel = 1) {
  const body = Buffer.isBuffer(value) ? value : encodeMessage(name, value)
  return Buffer.concat([frameHead(channel, DAT_TYPES[name], body.length), body])
}
