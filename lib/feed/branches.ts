/** A handle's branches and atoms: opening one, and committing it. */

import type { Soon } from '../log/addon.js'
import type { AppendResult } from '../log/appender.js'
import { Atom } from '../log/atom.js'
import { checkCheckout, type Branch } from '../log/branch.js'
import { commit as commitBranch, commitInto } from '../log/commit.js'
import type { NamedBranch } from '../log/named-branch.js'
import { credentialsOf } from '../log/options.js'
import { Part } from '../log/part.js'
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

/** Puts a new session of `parent` on the branch that `options` ask for, or else on its parent's. */
export function enterBranch(session: Session, parent: Session, options: BranchOptions): Soon<void> {
  const { branch } = parent
  // A snapshot of a snapshot reads nothing of the branch, which may be gone.
  if (parent.snapshot && (session.snapshotted || options.name)) session.branch = branch
  else if (branch?.isReleased) throw session.error('SESSION_CLOSED', 'The branch is closed')
  else if (branch) void watch(session, branch)
  if (options.name || options.atom) return openBranch(session, parent, options)
}

export function leaveBranch(session: Session): Soon<void> {
  const { branch } = session
  if (branch?.watchers.delete(session) && branch.watchers.size === 0) return branch.onAbandoned()
}

function watch(session: Session, branch: Branch): Soon<void> {
  branch.watchers.add(session)
  const leaving = branch === session.branch ? undefined : leaveBranch(session)
  session.branch = branch
  return leaving
}

async function openBranch(
  session: Session,
  parent: Session,
  options: BranchOptions
): Promise<void> {
  const { name, atom, overwrite = false, checkout = -1 } = options
  const core = session.core!
  const { log } = core
  if (checkout !== -1) checkIndex(session, checkout, 'checkout')
  const length = checkout === -1 ? Infinity : checkout
  const base = parent.layer
  if (base instanceof Part) {
    if (name)
      throw session.error('INVALID_OPERATION', "Open a branch on the feed, not on an atom's view")
    if (base.atom !== atom)
      throw session.error('INVALID_OPERATION', 'The handle is part of another atom')
  } else {
    if (name) {
      const start = atom
        ? { base, overwrite: false, length: Infinity }
        : { base, overwrite, length }
      await watch(session, await core.branches.open(name, start, session))
    } else if (parent.snapshot) {
      throw session.error('INVALID_OPERATION', 'An atom cannot change a snapshot')
    }
    if (atom) {
      const part = await atom.join(
        log,
        session.branch as NamedBranch | null,
        scopeOf(core),
        session
      )
      await watch(session, part)
      if (name && overwrite) await log.queue.run(() => part.overwrite(base, length))
    }
  }
  const branch = session.branch!
  checkCheckout(log, length, branch.length)
  // The feed's own history cannot change under its fork id: peers would take that for fraud.
  const fork = (): number => branch.fork + Number(branch.name === '')
  if (length < branch.length) await branch.truncate(length, fork, credentialsOf(session.keyPair))
}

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
