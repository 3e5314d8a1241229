// Append, serve, clone and verify with an installed Ferrocore: by the library, then by the command.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync } from 'node:fs'
import { createRequire } from 'node:module'
import { connect } from 'node:net'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import Hypercore, { Feed } from 'ferrocore'
import { serve } from 'ferrocore/server'

const blocks = Array.from({ length: 200 }, () => randomBytes(4096))

async function byLibrary(folder) {
  assert.equal(createRequire(import.meta.url)('ferrocore'), Hypercore)
  const origin = new Feed(join(folder, 'origin'))
  await origin.append(blocks)
  const server = await serve(origin, { port: 0 })

  const copy = new Feed(join(folder, 'copy'), origin.key)
  const socket = connect(server.address.port, '127.0.0.1')
  socket.pipe(copy.replicate(true)).pipe(socket)
  await copy.download({ start: 0, end: blocks.length }).done()
  assert.deepEqual(await copy.getBatch(0, blocks.length, { wait: false }), blocks)
  assert.equal((await copy.audit()).corrupt, false)

  socket.destroy()
  await server.close()
  await Promise.all([origin.close(), copy.close()])
}

async function byCommand(folder) {
  const command = 'node_modules/.bin/ferrocore'
  const [origin, copy] = [join(folder, 'origin'), join(folder, 'copy')]
  const run = (args, input) => execFileSync(command, args, { input, stdio: 'pipe' })
  const key = run(['append', origin], Buffer.concat(blocks)).toString().trim()

  const stdio = ['ignore', 'pipe', 'ignore']
  const server = spawn(command, ['serve', origin, '--port', '0'], { stdio })
  const exited = once(server, 'exit')
  try {
    const { value: address } = await createInterface(server.stdout)[Symbol.asyncIterator]().next()
    run(['clone', key, copy, '--from', address])
  } finally {
    server.kill()
  }
  assert.deepEqual(await exited, [0, null])
  run(['verify', copy])
  assert(run(['cat', copy]).equals(Buffer.concat(blocks)))
}

await byLibrary(mkdtempSync('library-'))
await byCommand(mkdtempSync('command-'))
console.log('done')
