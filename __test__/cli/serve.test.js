import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import test from 'ava'
import { Stock11, blocks, collect, create, createStock } from '../support/feeds.js'
import { dial, listen, replicate, serve } from './peers.js'
import { failed, run, stored } from './processes.js'

async function fetchAll(t, reader, port) {
  replicate(reader, dial(t, port), true)
  await reader.update({ wait: true })
  return collect(reader.createReadStream())
}

test('stock 11 clones what is served, while the folder can still be read', async (t) => {
  const { dir, key } = await stored(t, blocks(100))
  const server = await serve(t, dir)
  const reader = await createStock(t, Stock11, Buffer.from(key, 'hex'))
  t.deepEqual(await fetchAll(t, reader, server.port), blocks(100))
  t.like(await run(t, ['verify', dir]), { status: 0 })
  t.like(await server.stop('SIGINT'), { status: 0 })
})

test('bad and dropped connections do not stop the server', async (t) => {
  const { dir, key } = await stored(t, blocks(10))
  const server = await serve(t, dir)
  for (const bytes of ['', 'GET / HTTP/1.1\r\n\r\n', Buffer.from('050000ffffffffff', 'hex')]) {
    await once(dial(t, server.port).end(bytes).resume(), 'close')
  }
  const [dropped, socket] = [await create(t, key), dial(t, server.port)]
  replicate(dropped, socket, true)
  await once(dropped, 'peer-add')
  socket.resetAndDestroy()
  replicate(await create(t, randomBytes(32)), dial(t, server.port), true)

  t.deepEqual(await fetchAll(t, await create(t, key), server.port), blocks(10))
  t.like(await server.stop('SIGTERM'), { status: 0 })
})

test('a port that is taken is an error', async (t) => {
  const [{ dir }, { port }] = [await stored(t, []), await listen(t, () => {})]
  failed(t, await run(t, ['serve', dir, '--port', port]), 'EADDRINUSE', /Cannot listen on 127/)
})
