/** Copies a feed's user data. */

import type { HypercoreCore } from '../../../hypercore/core.js'
import { CommandError } from '../../errors.js'
import { say } from '../../terminal/output.js'
import type { Run } from './feed.js'
import { readNotes, type OldFeed } from './old-feed.js'

export async function copyBranches(
  old: OldFeed,
  core: HypercoreCore,
  _run: Run
): Promise<string[]> {
  const { userData, locals } = await readNotes(old.records)
  if (old.branches.length > 0 || locals.length > 0) {
    const message = `${old.label} has branches or local keys, which this version cannot keep`
    throw new CommandError('UNSUPPORTED_FORMAT', message)
  }
  for (const { key, value } of userData) {
    if (value.length === 0)
      say(`${old.label}: The empty user data ${JSON.stringify(key)} will read as null`)
    await core.log.setUserData(key, value)
  }
  return []
}

export async function compareBranches(
  old: OldFeed,
  core: HypercoreCore,
  _lost: string[]
): Promise<string[]> {
  const { userData } = await readNotes(old.records)
  const stored = (key: string): Buffer => core.log.gate.native.userData(key) ?? Buffer.alloc(0)
  return userData.every(({ key, value }) => value.equals(stored(key))) ? [] : ['user data']
}
