// The other ends of connections, all on loopback.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { start } from './processes.js'

export async function listen(t, onSocket, host = '127.0.0.1') {
  const sockets = new Set()
  const server = createServer((socket) => {
    sockets.add(socket.on('error', () => {}))
    onSocket(socket)
  })
  const drop = () => sockets.forEach((socket) => socket.destroy())
  t.teardown(() => server.close() && drop())
  await once(server.listen(0, host), 'listening')
  const { port } = server.address()
  return {
    server,
    port,
    drop,
    address: host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
  }
}

/** Replicates over `socket`. What is sent goes through `filter`, if there is one. */
export function replicate(feed, socket, isInitiator, filter) {
  const stream = feed.replicate(isInitiator).on('error', () => {})
  socket.on('error', () => {}).on('close', () => stream.destroy())
  socket.setNoDelay(true).pipe(stream)
  if (filter) stream.on('data', filter)
  else stream.pipe(socket)
}

export function seed(t, feed, host) {
  return listen(t, (socket) => replicate(feed, socket, false), host)
}

/** A seeder that falls silent once it has sent `limit` bytes. */
export function seedUpTo(t, feed, limit) {
  return listen(t, (socket) =>
    replicate(feed, socket, false, (chunk) => socket.bytesWritten < limit && socket.write(chunk))
  )
}

export function dial(t, port) {
  const socket = connect(port, '127.0.0.1').on('error', () => {})
  t.teardown(() => socket.destroy())
  return socket
}

export async function serve(t, dir) {
  const server = start(t, 'serve', dir, '--port', 0)
  const [, address, port] = await server.shows('stdout', /^(127\.0\.0\.1:(\d+))\n/)
  return { ...server, address, port: Number(port) }
}

/** Resolves once the peer of `feed` has told it of holding `length` blocks. */
export function copied(feed, length) {
  return new Promise((resolve) => {
    const check = () => feed.remoteContiguousLength >= length && resolve()
    feed.on('remote-contiguous-length', check)
    check()
  })
}
