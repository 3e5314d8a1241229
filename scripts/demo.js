// Stores a real file in a feed, serves it, clones it from a second process, and checks the copy.
import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createReadStream, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'

const CLI = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))
const file = process.argv[2] ?? process.execPath
const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-demo-'))
const running = new Map()
let interruption = null

/** Starts a command, and gives its standard output to `read`. Its messages go to ours. */
function start(args, read) {
  if (interruption) throw new Error('interrupted')
  console.log(`\n$ ferrocore ${args.join(' ')}`)
  const child = spawn(process.execPath, [CLI, ...args], { stdio: ['ignore', 'pipe', 1] })
  const closed = once(child, 'close').finally(() => running.delete(child))
  running.set(child, closed)
  return { output: read(child.stdout), closed }
}

async function run(args, read = firstLine) {
  const { output, closed } = start(args, read)
  const [status] = await closed
  if (status !== 0) throw new Error(`ferrocore ${args[0]} failed`)
  return output
}

async function firstLine(stream) {
  for await (const line of createInterface(stream)) return line
  return null
}

async function digest(stream) {
  const hash = createHash('sha256')
  for await (const chunk of stream) hash.update(chunk)
  return hash.digest('hex')
}

function stopAll() {
  for (const child of running.keys()) child.kill()
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => {
    interruption = signal
    stopAll()
  })
}

try {
  const [origin, copy] = [join(scratch, 'origin'), join(scratch, 'copy')]
  const key = await run(['append', origin, file])
  const address = await start(['serve', origin, '--port', '0'], firstLine).output
  if (address === null) throw new Error('ferrocore serve failed')
  await run(['clone', key, copy, '--from', address])
  await run(['verify', copy])
  const copied = await run(['cat', copy], digest)
  if (copied !== (await digest(createReadStream(file)))) throw new Error('the copy differs')
  console.log(`The copy is identical to ${file}: SHA-256 ${copied}`)
} catch (error) {
  console.error(`demo: ${interruption ? 'interrupted' : error.message}`)
  process.exitCode = { SIGINT: 130, SIGTERM: 143 }[interruption] ?? 1
} finally {
  stopAll()
  await Promise.allSettled(running.values())
  rmSync(scratch, { recursive: true, force: true })
}
