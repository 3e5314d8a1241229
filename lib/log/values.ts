/** The values that are kept beside blocks: user data by name, and local values by ordered key. */

import type { Pair, ValueChange } from './addon.js'
import { coded } from './errors.js'

/** A change to values, whoever's they are. */
export type Edit = Omit<ValueChange, 'branch'>

/** The values of a feed, a branch, or an atom's view of either. */
export interface Values {
  /** The keys from `start` up to `end`, in order. */
  list(local: boolean, start: Uint8Array, end?: Uint8Array): Pair[]
  /** Makes all of `edits`, or none. */
  edit(edits: Edit[]): Promise<void>
}

export const FIRST_KEY = Buffer.alloc(0)

/** The bytes of a value of user data. Null deletes it, and so does an empty one. */
export function userDataOf(key: unknown, value: unknown): Buffer | null {
  const isValue = value === null || typeof value === 'string' || value instanceof Uint8Array
  if (typeof key !== 'string' || !isValue) {
    throw coded(
      'BAD_ARGUMENT',
      'User data has a string as its key, and a string, bytes or null as its value'
    )
  }
  return value === null || value.length === 0 ? null : Buffer.from(value)
}

export function userDataEdit(key: string, value: string | Uint8Array | null): Edit {
  const bytes = userDataOf(key, value)
  return keyEdit(false, Buffer.from(key), bytes)
}

/** Sets one key, or with null deletes it. */
export function keyEdit(local: boolean, key: Buffer, value: Buffer | null): Edit {
  return value === null ? { local, key, end: after(key) } : { local, key, value }
}

export function getUserData(values: Values, name: string): Buffer | null {
  if (typeof name !== 'string') throw coded('BAD_ARGUMENT', 'User data has a string as its key')
  const key = Buffer.from(name)
  return values.list(false, key, after(key))[0]?.value ?? null
}

/** What `pairs`, the keys from `start` up to `end`, are after `edits`. */
export function withEdits(
  pairs: Pair[],
  edits: Edit[],
  start: Uint8Array,
  end?: Uint8Array
): Pair[] {
  const result = new Map(pairs.map((pair) => [nameOf(pair.key), pair]))
  for (const { key, value, end: last } of edits) {
    if (value === undefined) {
      for (const [name, pair] of result) if (isWithin(pair.key, key, last)) result.delete(name)
    } else if (isWithin(key, start, end)) {
      result.set(nameOf(key), { key: Buffer.from(key), value: Buffer.from(value) })
    }
  }
  return [...result.values()].toSorted((a, b) => a.key.compare(b.key))
}

function isWithin(key: Uint8Array, start: Uint8Array, end: Uint8Array | undefined): boolean {
  return Buffer.compare(start, key) <= 0 && (end === undefined || Buffer.compare(key, end) < 0)
}

function nameOf(key: Uint8Array): string {
  return Buffer.from(key).toString('latin1')
}

/** The first key after `key`. */
function after(key: Buffer): Buffer {
  return Buffer.concat([key], key.length + 1)
}
