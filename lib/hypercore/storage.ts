/** A `Store` with the members that Corestore 7 calls on `hypercore-storage`. */

import { Core } from '../feed/core.js'
import { Atom } from '../log/atom.js'
import { ignore } from '../log/errors.js'
import { discoveryKeyOf, keyPairOf, type KeyPair } from '../log/keys.js'
import { parseManifest, type Manifest, type ManifestInput } from '../log/manifest.js'
import { Readable } from '../log/packages.js'
import { Store } from '../store/store.js'
import { dump, type Dump } from './dump.js'
import type { Stored } from './state-storage.js'

export interface Alias {
  name: string | Uint8Array
  namespace: Uint8Array
}

interface Auth {
  key: Buffer
  discoveryKey: Buffer
  manifest: Manifest | null
  keyPair: KeyPair | null
  encryptionKey: null
}

export function nameOf({ name, namespace }: Alias): { name: Uint8Array; namespace: Uint8Array } {
  return { name: Buffer.from(name), namespace }
}

export class CorestoreStorage extends Store {
  getSeed(): Promise<Buffer | null> {
    return this.home.call((store) => store.seed())
  }

  async setSeed(seed: Buffer, { overwrite = true } = {}): Promise<Buffer> {
    const stored = overwrite ? null : await this.getSeed()
    if (stored === null) await this.home.call((store) => store.setSeed(seed))
    return stored ?? seed
  }

  hasCore(discoveryKey: Buffer): Promise<boolean> {
    return this.home.call((store) => store.contains(discoveryKey))
  }

  async getAlias(alias: Alias): Promise<Buffer | null> {
    await this.home.purged
    return this.home.call((store) => store.resolve(nameOf(alias)))
  }

  async getAuth(discoveryKey: Buffer): Promise<Auth | null> {
    const identity = await this.home.call((store) => store.identity(discoveryKey))
    if (identity === null) return null
    const manifest = identity.manifest && parseManifest(identity.manifest)
    return {
      key: identity.key!,
      discoveryKey,
      manifest,
      keyPair: keyPairOf(identity),
      encryptionKey: null
    }
  }

  createAtom(): Atom {
    return new Atom(this.home)
  }

  /** Makes a feed of the blocks that `core` points at, which are its manifest's prologue. */
  async createCore({
    key,
    manifest,
    core
  }: {
    key: Buffer
    manifest: ManifestInput
    core?: { state: Stored }
  }): Promise<void> {
    await this.#visit(discoveryKeyOf(key), { key, manifest }, async ({ log }) =>
      core?.state.copyInto(log)
    )
  }

  /** All that is stored of a feed, but its secret key. With `batches`, its branches' own blocks too. */
  async export(discoveryKey: Buffer, { batches = false } = {}): Promise<Dump | null> {
    if (!(await this.hasCore(discoveryKey))) return null
    return this.#visit(discoveryKey, {}, (core) => dump(core, batches))
  }

  createDiscoveryKeyStream(namespace?: Buffer | null): Readable {
    return streamOf(() => this.discoveryKeys(namespace ?? null))
  }

  createCoreStream(): Readable {
    return streamOf(async () => {
      return (await this.discoveryKeys(null)).map((discoveryKey) => ({
        discoveryKey,
        core: { version: 1 }
      }))
    })
  }

  /** A group is known by its topic. */
  async getGroup(topic: Buffer): Promise<Buffer | null> {
    return (await this.home.group(topic)).length > 0 ? topic : null
  }

  /** The keys of a group's feeds, by the time of their last change. */
  createGroupUpdateStream(topic: Buffer, { since = 0, reverse = true } = {}): Readable {
    return streamOf(async () => {
      const keys = (await this.home.group(topic))
        .filter(({ time }) => time >= since)
        .map(({ key }) => key)
      return reverse ? keys.toReversed() : keys
    })
  }

  /** The system may end a suspended process at any time, so all that is written goes to disk. */
  suspend(): Promise<void> {
    return this.home.flush()
  }

  /** Nothing was stopped, so nothing needs starting. */
  resume(): Promise<void> {
    return this.ready()
  }

  /** Runs `use` on a feed, which is opened for it unless it is open already. */
  async #visit<T>(
    discoveryKey: Buffer,
    { key, manifest }: { key?: Buffer; manifest?: ManifestInput },
    use: (core: Core) => Promise<T>
  ): Promise<T> {
    const open = this.home.ownerOf(discoveryKey) as Core | undefined
    await open?.closing?.catch(ignore)
    const core =
      open?.closing === null ? open : new Core(this, key ?? null, { discoveryKey, manifest })
    try {
      await core.opening
      return await use(core)
    } finally {
      if (core !== open) await core.close()
    }
  }
}

function streamOf(load: () => Promise<unknown[]>): Readable {
  const stream: Readable = new Readable({
    read(done) {
      load().then((items) => {
        for (const item of [...items, null]) stream.push(item)
        done(null)
      }, done)
    }
  })
  return stream
}
