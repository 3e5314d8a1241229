/** A feed that is open in a store, for all its handles and for the store's peers. */

import { Core, type CoreOptions, type Member } from '../feed/core.js'
import { Feed } from '../feed/feed.js'
import type { Setup } from '../feed/session.js'
import type { SharedHome } from '../log/home.js'
import type { ReplicationOptions } from '../replication/replicator.js'

/** A feed that nobody here has asked for is served as it is, whatever its peers have. */
export const UPLOAD_ONLY = { eagerUpgrade: false, allowFork: false }

export interface CoreKeeper {
  /** The store has taken a handle of its own. */
  onLoan(core: SharedCore, loan: Feed): void
  onClosed(core: SharedCore): void
}

export class SharedCore extends Core {
  /** The store's own handle, which keeps the feed open for peers. */
  loan: Feed | null = null
  /** Whether it has been of use since the store last looked. */
  wasUsed = true
  /** How many callers are about to use it. */
  promised = 0
  /** Its discovery key in hex, as far as that is known. */
  name: string | null = null
  readonly creates: boolean
  readonly readOnly: boolean
  readonly durability: string | undefined
  #isUploadOnly = false

  constructor(
    store: SharedHome,
    key: Buffer | null,
    options: CoreOptions,
    private readonly keeper: CoreKeeper
  ) {
    super(store, key, options)
    this.creates = options.createIfMissing !== false
    this.readOnly = !!(options.readOnly || this.home.readOnly)
    this.durability = options.durability ?? this.home.durability
  }

  /** Whether the store alone holds it, and no peer is using it. */
  get isIdle(): boolean {
    const isAlone = this.opened && this.holders === 1 && this.promised === 0
    return isAlone && this.replicator.isIdle && this.log.queue.isIdle
  }

  /** Keeps the feed open until it has been idle for a while. */
  lend(): Feed {
    this.wasUsed = true
    if (this.loan !== null) return this.loan
    const setup: Setup = { core: this, active: false }
    this.loan = new Feed(null as never, setup)
    this.#restIfAlone()
    this.keeper.onLoan(this, this.loan)
    return this.loan
  }

  /** A handle is about to join. If the store alone held the feed, it now replicates as that says. */
  wake({ eagerUpgrade, allowFork, allowPush, pushOnly }: ReplicationOptions): void {
    if (!this.#isUploadOnly) return
    this.#isUploadOnly = false
    Object.assign(this.replicator, {
      eagerUpgrade: eagerUpgrade !== false,
      allowFork: allowFork !== false,
      allowPush: !!allowPush,
      pushOnly: !!pushOnly
    })
    this.replicator.wake()
  }

  override leave(member: Member): Promise<void> | undefined {
    const closing = super.leave(member)
    if (member.feed === this.loan) this.loan = null
    this.#restIfAlone()
    return closing
  }

  protected override async shutDown(purge: boolean): Promise<void> {
    try {
      await super.shutDown(purge)
    } finally {
      this.keeper.onClosed(this)
    }
  }

  #restIfAlone(): void {
    if (this.loan === null || this.holders > 1) return
    this.#isUploadOnly = true
    Object.assign(this.replicator, UPLOAD_ONLY, { allowPush: false })
  }
}
