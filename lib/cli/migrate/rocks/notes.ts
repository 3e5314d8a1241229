/** User data and local keys: what a feed, and each of its branches, keeps beside its blocks. */

import { isDeepStrictEqual } from 'node:util'
import { FIRST_KEY, getUserData, keyEdit, userDataEdit, type Values } from '../../../log/values.js'
import { say } from '../../terminal/output.js'
import { readNotes } from './old-feed.js'
import type { Records } from './package.js'

export async function copyNotes(from: Records, to: Values, label: string): Promise<void> {
  const { userData, locals } = await readNotes(from)
  for (const { key } of userData.filter(({ value }) => value.length === 0)) {
    say(`${label}: The empty user data ${JSON.stringify(key)} will read as null`)
  }
  const edits = [
    ...userData.map(({ key, value }) => userDataEdit(key, value)),
    ...locals.map(({ key, value }) => keyEdit(true, key, value))
  ]
  if (edits.length > 0) await to.edit(edits)
}

/** Names what differs. The new feed has user data of its own too: its name and its group. */
export async function compareNotes(from: Records, to: Values): Promise<string[]> {
  const { userData, locals } = await readNotes(from)
  const isKept = userData.every(
    ({ key, value }) => value.length === 0 || getUserData(to, key)?.equals(value)
  )
  return [
    ...(isKept ? [] : ['user data']),
    ...(isDeepStrictEqual(to.list(true, FIRST_KEY), locals) ? [] : ['local keys'])
  ]
}
