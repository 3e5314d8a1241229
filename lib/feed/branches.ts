/** A handle's branches and atoms: opening one, and committing it. */

import type { AppendResult } from '../log/appender.js'
import { Atom, Part } from '../log/atom.js'
import type { Branch } from '../log/branch.js'
import { commit as commitBranch, commitInto } from '../log/commit.js'
import { checkCheckout, type NamedBranch } from '../log/named-branch.js'
import { credentialsOf } from '../log/options.js'
import { StoreHome } from '../log/store-home.js'
import type { Core } from './core.js'
import type { BranchOptions, CommitOptions } from './options.js'
import { checkIndex } from './read.js'
import type { Session } from './session.js'

/** What an atom can change together with this feed. */
export function scopeOf(core: Core): object {
  return core.home instanceof StoreHome ? core.home : core
}

export function checkBranchOptions(parent: Session, { name, atom, checkout }: BranchOptions): void {
  if (atom && !(atom instanceof Atom))
    throw parent.error('BAD_ARGUMENT', 'An atom comes from createAtom()')
  if (checkout !== undefined && !name && !atom) {
    throw parent.error('ERR_ASSERTION', 'Checkouts are only supported on atoms or named sessions')
  }
}

/** The branch that `options` ask for, for a new session of `parent`. */
export async function openBranch(
  session: Session,
  parent: Session,
  options: BranchOptions
): Promise<Branch> {
  const { name, atom, overwrite, checkout = -1 } = options
  const core = session.core!
  if (checkout !== -1) checkIndex(session, checkout, 'checkout')
  const length = checkout === -1 ? Infinity : checkout
  let { branch } = parent
  if (name)
    branch = await core.branches.open(name, parent.layer, !!overwrite, atom ? Infinity : length)
  else if (parent.snapshot)
    throw session.error('INVALID_OPERATION', 'An atom cannot change a snapshot')

  if (atom && branch instanceof Part) {
    if (branch.atom !== atom)
      throw session.error('INVALID_OPERATION', 'The handle is part of another atom')
  } else if (atom) {
    branch = await atom.join(core.log, branch as NamedBranch | null, scopeOf(core))
  }
  const opened = branch!
  try {
    checkCheckout(core.log, length, opened.length)
    // The feed's own history cannot change under its fork id: peers would take that for fraud.
    const fork = (): number => opened.fork + Number(opened.name === '')
    if (length < opened.length) await opened.truncate(length, fork, credentialsOf(session.keyPair))
  } catch (error) {
    await opened.onAbandoned()
    throw error
  }
  return opened
}

export async function commit(
  target: Session,
  from: Session,
  options: CommitOptions
): Promise<AppendResult | null> {
  await Promise.all([target.begin('commit to'), from.begin('commit from')])
  const { log, branch } = target
  const source = from.branch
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
