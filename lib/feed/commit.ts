/** A handle's commit of a branch. */

import type { AppendResult } from '../log/appender.js'
import { commit as commitBranch, commitInto } from '../log/commit.js'
import type { NamedBranch } from '../log/named-branch.js'
import { credentialsOf } from '../log/options.js'
import { Part } from '../log/part.js'

import { checkIndex } from './checks.js'
import type { CommitOptions } from './options.js'
import type { Session } from './session.js'

export async function commit(
  target: Session,
  from: Session,
  options: CommitOptions
): Promise<AppendResult | null> {
  const openings = [target.begin('commit to'), from.begin('commit from')]
  if (openings.some(Boolean)) await Promise.all(openings)
  const { log, branch } = target
  const source = from.branch as NamedBranch | Part | null
  if (target.readOnly || target.snapshot)
    throw target.error('SESSION_NOT_WRITABLE', 'Cannot commit to a readonly core')
  if (target.isOnBranch)
    throw target.error('ERR_ASSERTION', 'Can only commit into the feed itself, or an atom on it')
  if (source?.log !== log || from.snapshot || source === branch) {
    throw target.error(
      'ERR_ASSERTION',
      'Can only commit a branch of this feed: cannot commit across cores'
    )
  }
  if (options.length !== undefined) checkIndex(target, options.length, 'length')
  const by = credentialsOf(options.keyPair ?? target.keyPair, options.signature)
  target.hasWritten = true
  return log.queue.run(() => {
    const { length = source.length } = options
    if (length > source.length)
      throw target.error('BAD_ARGUMENT', `Cannot commit ${length} blocks of ${source.length}`)
    if (log.manifest === null && !by.secretKey) return null
    return branch instanceof Part
      ? commitInto(branch, source, length, by)
      : commitBranch(source, length, by)
  })
}
