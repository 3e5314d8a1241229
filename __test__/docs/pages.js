// The README and the pages in docs/, and their blocks of code.
import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../support/scripts.js'

const docs = readdirSync(join(root, 'docs')).filter((name) => name.endsWith('.md'))
const DATA = ['', 'json', 'ini', 'text']

export const pages = ['README.md', ...docs.map((name) => `docs/${name}`)]
export const textOf = (page) => readFileSync(join(root, page), 'utf8')

export function codeIn(page) {
  return [...textOf(page).matchAll(/^ *```(\w*)\n(.*?)^ *```$/gms)]
    .map(([, language, code]) => ({ language, code }))
    .filter(({ language }) => !DATA.includes(language))
}
