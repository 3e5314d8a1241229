// Runs programs in a network namespace that has only loopback, where Linux lets us make one.
import { spawnSync } from 'node:child_process'
import { execute } from './scripts.js'

const ENTER = ['--map-root-user', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh']

export const canIsolate = spawnSync('unshare', [...ENTER, 'true']).status === 0

export const executeIsolated = (command, args, options) =>
  execute('unshare', [...ENTER, command, ...args], options)
