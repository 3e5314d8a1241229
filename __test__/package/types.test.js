import test from 'ava'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { folder } from '../support/feeds.js'
import { pack } from '../support/packing.js'
import { execute, root } from '../support/scripts.js'

async function passes(t, tool, ...args) {
  const failure = await execute(join(root, 'node_modules/.bin', tool), args).then(
    () => null,
    (error) => error.stdout + error.stderr
  )
  t.is(failure, null)
}

for (const module of ['nodenext', 'node16']) {
  test(`a feed is typed by its encoding, with "module": "${module}"`, (t) =>
    passes(t, 'tsc', '--project', join(root, '__test__/package/types'), '--module', module))
}

test('the package passes publint, and its types resolve for import and require', async (t) => {
  const archive = await pack(folder(t), (path) => !path.endsWith('.node'))
  await passes(t, 'publint', '--strict', archive)
  await passes(t, 'attw', '--no-definitely-typed', archive)
})

for (const [entry, source] of [
  ['index', 'types'],
  ['classic', 'classic/index'],
  ['server', 'server/index']
]) {
  test(`each type of the ${entry} entry has its name under require too`, (t) => {
    const read = (path) => readFileSync(join(root, 'lib', path), 'utf8')
    const lists = read(`${source}.ts`).match(/(?<=export type \{)[^}]+/g)
    const named = read(`commonjs/${entry}.cts`).match(/(?<=^ +type )\w+/gm)
    t.deepEqual(
      lists.flatMap((list) => list.match(/\w+/g)).filter((name) => !named.includes(name)),
      []
    )
  })
}
