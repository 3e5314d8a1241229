import { randomBytes } from 'node:crypto'
import { existsSync, readFileSync, readdirSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import test from 'ava'
import { folder } from '../support/feeds.js'
import { CLI, failed, file, launch, place, run } from './processes.js'

const relative = (path) => fileURLToPath(new URL(path, import.meta.url))
const evaluate = (t, source) => launch(t, process.execPath, ['--input-type=module', '-e', source])

for (const command of [
  '',
  'append',
  'cat',
  'info',
  'verify',
  'serve',
  'clone',
  'export',
  'import',
  'migrate'
]) {
  test(`the help of ${command || 'the program'} has examples`, async (t) => {
    const { status, stdout } = await run(t, [command, '--help'].filter(Boolean))
    t.is(status, 0)
    t.regex(stdout, new RegExp(`Examples:\n.*ferrocore ${command}`))
  })
}

test("--version gives the package's version", async (t) => {
  const { version } = JSON.parse(readFileSync(relative('../../package.json')))
  t.like(await run(t, ['--version']), { status: 0, stdout: `${version}\n` })
})

const mistakes = [
  'apend DIR',
  'append DIR --block-size 16m',
  'append DIR --lines --block-size 1',
  'cat DIR --start -1',
  'serve DIR --port 65536',
  'serve DIR --from 127.0.0.1:1',
  'serve DIR --mirror DIR --max-bytes 1,5G',
  'serve DIR --bootstrap 127.0.0.1:1',
  `clone ${'ab'.repeat(32)} DIR`,
  `clone ${'ab'.repeat(32)} DIR --from 127.0.0.1:1 --start 2 --end 1`,
  'export DIR DIR --static',
  'export DIR DIR --hash blake3',
  'import http://127.0.0.1:1/sleep.dat DIR',
  'import DIR DIR --key abc',
  'clone abc DIR --from 127.0.0.1:1',
  `clone ${'ab'.repeat(32)} DIR --from ::1:7000`
]
for (const mistake of mistakes) {
  test(`'${mistake}' is a usage error`, async (t) => {
    const dir = place(t)
    const args = mistake.split(' ').map((word) => (word === 'DIR' ? dir : word))
    failed(t, await run(t, args), 'BAD_ARGUMENT', /./, 2)
    t.false(existsSync(dir))
  })
}

test('a second Ctrl-C ends a process that is slow to stop', async (t) => {
  const signals = new URL('../../dist/cli/terminal/signals.js', import.meta.url)
  const stuck = evaluate(
    t,
    `import { watchSignals } from '${signals}'
    watchSignals().onabort = () => console.log('stopping')
    process.stdin.resume()
    console.log('ready')`
  )
  await stuck.shows('stdout', /ready/)
  stuck.child.kill('SIGINT')
  await stuck.shows('stdout', /stopping/)
  t.like(await stuck.stop('SIGINT'), { signal: 'SIGINT' })
})

test('a terminal gets a bar, or only a rate if the total is unknown', async (t) => {
  const terminal = ['--import', 'data:text/javascript,process.stderr.isTTY=true', CLI, 'append']
  const known = launch(t, process.execPath, [...terminal, place(t), file(t, 'x')])
  t.regex((await known.done).stderr, /░ 0% .*B\/s .* left/)
  const unknown = launch(t, process.execPath, [...terminal, place(t)])
  await unknown.shows('stderr', /B\/s/)
  unknown.child.stdin.end()
  t.notRegex((await unknown.done).stderr, /%|left/)
})

test('the demo clones a file, compares it and cleans up', async (t) => {
  const env = { ...process.env, TMPDIR: folder(t) }
  const args = [relative('../../scripts/demo.js'), file(t, randomBytes(300_000))]
  const { status, stdout } = await launch(t, process.execPath, args, { env }).done
  t.regex(stdout, /Appended[^]*Cloned[^]*Verified[^]*identical/)
  t.is(status, 0)
  t.deepEqual(readdirSync(env.TMPDIR), [])
})
