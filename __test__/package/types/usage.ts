// Compiled, never run: each line states what the published types must accept or refuse.
import c from 'compact-encoding'
import Hypercore, { Feed, MemoryStorage, Store, type Peer } from 'ferrocore'

import classic from 'ferrocore/classic'

await using store = new Store('folder')
await using bytes = new Feed(store)
const text = new Feed(new MemoryStorage(), bytes.key, { valueEncoding: 'utf-8' })
const points = new Hypercore<{ x: number }>('folder', { valueEncoding: 'json' })
const numbers = new Feed('folder', { valueEncoding: c.uint })

export const block: Buffer | null = await bytes.get(0, { signal: AbortSignal.timeout(1) })
export const line: string | null = await text.get(0)
export const hex: string | null = await bytes.get(0, { valueEncoding: 'hex' })
export const count: number | null = await numbers.get(0)
export const session: Feed<string> = bytes.session({ valueEncoding: 'utf-8' })
export const key: Buffer = Hypercore.key({ signers: [{ publicKey: bytes.key! }] })
for await (const { x } of points.createReadStream()) await numbers.append([x])
await bytes.append(['text', Uint8Array.of(1)])
bytes.on('peer-add', (peer: Peer) => peer.syncState === 'synced')
bytes.replicate(true).pipe(points.replicate(false))

classic<string>('folder', { valueEncoding: 'utf-8' }).get(0, (_, value) => value?.toUpperCase())
new classic('folder', key)
  .replicate(true, { live: true })
  .pipe(bytes.replicate(false, { ack: true }))

// @ts-expect-error A feed of numbers takes no strings.
await numbers.append('one')
// @ts-expect-error A feed of strings gives no buffers.
export const wrong: Buffer | null = await text.get(0)
// @ts-expect-error There is no such event.
bytes.on('apend', () => {})
// @ts-expect-error What only other packages reach for is no part of Feed.
export const hidden = bytes.core
