// What the examples use of packages that have no types.

declare module 'hyperdht' {
  export default class DHT {
    constructor(options: object)
    /** The nodes that it knows. */
    toArray(): unknown[]
  }
}

declare module 'hyperdht/testnet.js' {
  export default function createTestnet(size: number): Promise<{
    bootstrap: { host: string; port: number }[]
    destroy(): Promise<void>
  }>
}

declare module 'hyperswarm' {
  import type { ReplicationStream } from 'ferrocore'
  import type DHT from 'hyperdht'

  export type Connection = ReplicationStream & { rawBytesRead: number }

  export default class Hyperswarm {
    constructor(options: { dht: DHT })
    dht: DHT
    connections: Set<Connection>
    on(event: 'connection', listener: (connection: Connection) => void): this
    join(
      topic: Buffer,
      role: { client: boolean; server: boolean }
    ): { flushed(): Promise<boolean>; refresh(): Promise<boolean> }
    flush(): Promise<boolean>
    destroy(): Promise<void>
  }
}

declare module 'compact-encoding' {
  interface Codec<T> {
    decode(state: never): T
  }

  const compact: {
    encode<T>(codec: Codec<T>, value: T): Buffer
    decode<T>(codec: Codec<T>, bytes: Buffer): T
  }
  export default compact
}
