/** Puts handles on branches and atoms, and takes them off again. */

import type { Soon } from '../log/addon.js'
import { Atom } from '../log/atom.js'
import { checkCheckout, type Branch, type Watcher } from '../log/branch.js'
import type { KeyPair } from '../log/keys.js'
import type { Layer } from '../log/layer.js'
import type { NamedBranch } from '../log/named-branch.js'
import { credentialsOf } from '../log/options.js'
import { Part } from '../log/part.js'
import { StoreHome } from '../log/store-home.js'

import { checkIndex, type Complainant } from './checks.js'
import type { Core } from './core.js'
import type { BranchOptions } from './options.js'

/** What this needs of a session. */
interface Rider extends Watcher, Complainant {
  branch: Branch | null
  readonly core: Core | null
  readonly keyPair: KeyPair | null
  readonly layer: Layer | null
  readonly snapshot: Layer | null
  readonly snapshotted: boolean
}

/** What an atom can change together with this feed. */
export function scopeOf(core: Core): object {
  return core.home instanceof StoreHome ? core.home : core
}

export function checkBranchOptions(parent: Rider, { name, atom, checkout }: BranchOptions): void {
  if (atom && !(atom instanceof Atom))
    throw parent.error('BAD_ARGUMENT', 'An atom comes from createAtom()')
  if (checkout !== undefined && !name && !atom) {
    throw parent.error('ERR_ASSERTION', 'Checkouts are only supported on atoms or named sessions')
  }
}

/** Puts a new session of `parent` on the branch that `options` ask for, or else on its parent's. */
export function enterBranch(session: Rider, parent: Rider, options: BranchOptions): Soon<void> {
  const { branch } = parent
  // A snapshot of a snapshot reads nothing of the branch, which may be gone.
  if (parent.snapshot && (session.snapshotted || options.name)) session.branch = branch
  else if (branch?.isReleased) throw session.error('SESSION_CLOSED', 'The branch is closed')
  else if (branch) void watch(session, branch)
  if (options.name || options.atom) return openBranch(session, parent, options)
}

export function leaveBranch(session: Rider): Soon<void> {
  const { branch } = session
  if (branch?.watchers.delete(session) && branch.watchers.size === 0) return branch.onAbandoned()
}

function watch(session: Rider, branch: Branch): Soon<void> {
  branch.watchers.add(session)
  const leaving = branch === session.branch ? undefined : leaveBranch(session)
  session.branch = branch
  return leaving
}

async function openBranch(session: Rider, parent: Rider, options: BranchOptions): Promise<void> {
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
