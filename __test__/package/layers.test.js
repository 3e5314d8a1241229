// oxlint's import/no-cycle keeps cycles out, and this keeps the order of docs/architecture.md.
import test from 'ava'
import { readFileSync, readdirSync } from 'node:fs'
import { dirname, join, sep } from 'node:path'
import { root } from '../support/scripts.js'

const LAYERS = 'cli server network hypercore classic store feed replication system log'.split(' ')
const ENTRIES = ['commonjs', 'index.ts', 'types.ts']
const lib = join(root, 'lib')
const depthOf = (path) => LAYERS.indexOf(path.split(sep)[0])

const imports = readdirSync(lib, { recursive: true })
  .filter((file) => /\.c?ts$/.test(file))
  .flatMap(
    (file) =>
      readFileSync(join(lib, file), 'utf8')
        .match(/(?<=(from |import |import\(|require\()')\.[^']+/g)
        ?.map((target) => ({ file, target: join(dirname(file), target) })) ?? []
  )

test('each folder of lib is a layer', (t) => {
  t.deepEqual(readdirSync(lib).sort(), [...LAYERS, ...ENTRIES].sort())
})

test('no import points up the layers', (t) => {
  t.true(imports.some(({ file, target }) => depthOf(target) > depthOf(file)))
  t.deepEqual(
    imports.filter(({ file, target }) => depthOf(target) < depthOf(file)),
    []
  )
})
