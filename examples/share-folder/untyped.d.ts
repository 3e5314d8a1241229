// What this example uses of the drive packages, which have no types.

declare module 'corestore' {
  import type { ReplicationStream } from 'ferrocore'

  export default class Corestore {
    constructor(storage: string | import('hypercore').MemoryStorage)
    replicate(connection: ReplicationStream): ReplicationStream
    close(): Promise<void>
  }
}

declare module 'hyperdrive' {
  import type Corestore from 'corestore'
  import type { Feed } from 'hypercore'

  interface Entry {
    key: string
    value: { blob: object | null }
  }

  export default class Hyperdrive {
    constructor(store: Corestore, key?: Buffer)
    corestore: Corestore
    core: Feed
    id: string
    key: Buffer
    version: number
    ready(): Promise<void>
    getBlobs(): Promise<{ core: Feed; getByteLength(blob: object): Promise<number> }>
    list(): AsyncIterable<Entry>
    diff(version: number): AsyncIterable<{ left: Entry | null; right: Entry | null }>
    checkout(version: number): Hyperdrive
    createWriteStream(
      key: string,
      options: { dedup: boolean; executable: boolean }
    ): NodeJS.WritableStream
    del(key: string): Promise<void>
    exists(key: string): Promise<boolean>
    batch(): Hyperdrive
    flush(): Promise<void>
    close(): Promise<void>
  }
}

declare module 'localdrive' {
  export interface Entry {
    key: string
    value: { blob: object | null; executable: boolean }
  }

  export default class Localdrive {
    constructor(root: string, options?: { atomic: boolean })
    list(folder: string, options: { ignore(key: string): boolean }): AsyncIterable<Entry>
    entry(key: string): Promise<Entry | null>
    createReadStream(key: string): AsyncIterable<Buffer>
    del(key: string): Promise<void>
  }
}

declare module 'mirror-drive' {
  export default class MirrorDrive {
    constructor(
      from: object,
      to: object,
      options: {
        entries?: string[]
        ignore?(key: string): boolean
        dryRun?: boolean
        prune?: boolean
      }
    )
    count: { add: number; change: number; remove: number }
    done(): Promise<void>
    [Symbol.asyncIterator](): AsyncIterator<{ key: string }>
  }
}

declare module 'hypercore-id-encoding' {
  const id: { decode(text: string): Buffer; isValid(text: string): boolean }
  export default id
}
