// The package as npm would publish it, and applications that install it.
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { execute, root } from './scripts.js'

export const manifestOf = (path) => JSON.parse(readFileSync(join(path, 'package.json')))

/** Packs a copy without the build step, which would replace dist/ under the other tests. */
export async function pack(scratch, keeps = () => true) {
  const staged = join(scratch, 'staged')
  const manifest = manifestOf(root)
  const filter = (path) => keeps(path) && !/\/(target|corpus)$/.test(relative(root, path))
  const listed = manifest.files.filter((name) => !name.startsWith('!'))
  for (const name of new Set(listed.map((name) => name.split('/')[0])))
    cpSync(join(root, name), join(staged, name), { recursive: true, filter })
  writeFileSync(
    join(staged, 'package.json'),
    JSON.stringify({ ...manifest, scripts: { ...manifest.scripts, prepare: undefined } })
  )
  const { stdout } = await execute('npm', ['pack', '--silent'], { cwd: staged })
  return join(staged, stdout.trim())
}

export async function install(cwd, manifest, ...flags) {
  mkdirSync(cwd, { recursive: true })
  writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest))
  await execute('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...flags], {
    cwd
  })
}
