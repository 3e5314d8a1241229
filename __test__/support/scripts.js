// Small programs that run in a process of their own, from the project's root.
import { execFile, spawn } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'

export const root = fileURLToPath(new URL('../..', import.meta.url))
export const execute = promisify(execFile)

const argumentsOf = (source, args) => ['--expose-gc', '--input-type=module', '-e', source, ...args]

/** `limit` is a shell command that sets one. */
export async function runScript(source, args = [], env = {}, limit = '') {
  const options = { cwd: root, env: { ...process.env, ...env } }
  const shell = limit ? ['sh', '-c', `${limit} && exec "$@"`, 'sh'] : []
  const [command, ...rest] = [...shell, process.execPath, ...argumentsOf(source, args)]
  return (await execute(command, rest, options)).stdout.trim()
}

export function startScript(t, source, args = []) {
  const options = { cwd: root, stdio: ['pipe', 'pipe', 'inherit'] }
  const child = spawn(process.execPath, argumentsOf(source, args), options)
  t.teardown(() => child.kill('SIGKILL'))
  return child
}
