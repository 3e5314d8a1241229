import test from 'ava'
import { readdirSync } from 'node:fs'
import { basename, join } from 'node:path'
import { execute, root } from '../support/scripts.js'

const onLinux = process.platform === 'linux' ? test : test.skip

onLinux('the binary needs no library that Node does not', async (t) => {
  const needs = async (file) => {
    const { stdout } = await execute('ldd', [file])
    return stdout.match(/\S+\.so\S*/g).map((path) => basename(path))
  }
  const name = readdirSync(join(root, 'dist')).find((file) => file.endsWith('.node'))
  const [ours, nodes] = await Promise.all([join(root, 'dist', name), process.execPath].map(needs))
  t.deepEqual(
    ours.filter((library) => !nodes.includes(library)),
    []
  )
})
