// A peer that knows a feed's discovery key, and not its key.
import test from 'ava'
import c from 'compact-encoding'
import { DAT_TYPES, decodeMessage, encodeMessage } from '../../dist/log/dat-codec.js'
import { capability } from '../../dist/log/keys.js'
import { DatStream } from '../../dist/replication/dat/stream.js'
import { emptyRequest } from '../../dist/replication/messages.js'
import { event } from '../support/dat-channels.js'
import { writerOf } from '../support/peers.js'
import { batch, dial, join, message, uints } from '../support/wires.js'

const NOBODYS = Buffer.alloc(32)

for (const [name, prove] of Object.entries({
  'a made-up capability': () => NOBODYS,
  'our own capability': (key, socket) => capability(false, key, socket.handshakeHash),
  'the capability of another connection': (key) => capability(true, key, Buffer.alloc(64))
})) {
  test(`Hypercore: a peer with ${name} is told nothing`, async (t) => {
    const writer = await writerOf(t, 3)
    writer.on('peer-add', () => t.fail('it was let in'))
    const stream = writer.replicate(false)
    const socket = await dial(stream)
    const heard = [await event(socket, 'data')]
    socket.on('data', (frame) => heard.push(frame))
    await writer.append('news')
    join(socket, writer, prove(writer.key, socket))
    const request = { ...emptyRequest(1, 0), block: { index: 0, nodes: 0 }, manifest: true }
    socket.write(batch(1, [message('want', { start: 0, length: 9 }), message('request', request)]))
    const [error] = await Promise.all([event(stream, 'error'), event(socket, 'close')])
    t.is(error.code, 'INVALID_CAPABILITY')
    t.deepEqual(heard, [
      Buffer.concat([
        uints(0, 1, 1),
        c.encode(c.string, 'hypercore/alpha'),
        c.encode(c.buffer, writer.discoveryKey),
        uints(1),
        capability(false, writer.key, socket.handshakeHash),
        Buffer.from('ferrocore\x01')
      ])
    ])
  })
}

for (const [name, prove] of Object.entries({
  'no capability': () => null,
  'a made-up capability': () => NOBODYS,
  'our own capability': (ours) => ours
})) {
  test(`Dat: a peer with ${name} is told nothing`, async (t) => {
    const writer = await writerOf(t, 3, { format: 'sleep' })
    writer.on('peer-add', () => t.fail('it was let in'))
    const [stream, stranger] = [writer.replicate(false), new DatStream(true).on('error', () => {})]
    const heard = []
    const opened = new Promise((resolve) => {
      stranger.switchboard.receive = (_, type, body) => {
        resolve(body)
        return heard.push(type)
      }
    })
    stream.pipe(stranger).pipe(stream)
    const { discoveryKey, capability: ours } = decodeMessage('open', await opened)
    await writer.append('news')
    for (const [type, value] of Object.entries({
      open: { discoveryKey, capability: prove(ours) },
      want: { start: 0, length: 0 },
      request: { index: 0 }
    })) {
      stranger.sendFrame(1, DAT_TYPES[type], encodeMessage(type, value))
    }
    const [error] = await Promise.all([event(stream, 'error'), event(stranger, 'close')])
    t.deepEqual([error.code, heard], ['INVALID_CAPABILITY', [DAT_TYPES.open]])
  })
}
