/** Builds `compact-encoding` codecs from one description, instead of one for sizing and one for writing. */

import { c } from './packages.js'

/** A buffer, and the position in it. */
export type State = ReturnType<typeof c.state>

/** A `compact-encoding` codec. */
export interface Codec<T> {
  /** Adds the encoded size of `value` to `state.end`. */
  preencode(state: State, value: T): void
  /** Writes `value` at `state.start`. */
  encode(state: State, value: T): void
  /** Reads a value from `state.start`. */
  decode(state: State): T
}

type Put = <T>(codec: Codec<T>, value: T) => void

/** `write` names the parts of a value, in order. */
export function codec<T>(
  write: (value: T, put: Put) => void,
  decode: (state: State) => T
): Codec<T> {
  return {
    preencode: (state, value) => write(value, (part, item) => part.preencode(state, item)),
    encode: (state, value) => write(value, (part, item) => part.encode(state, item)),
    decode
  }
}

/** An object whose fields follow one another. */
export function struct<T extends object>(fields: { [K in keyof T]: Codec<T[K]> }): Codec<T> {
  const names = Object.keys(fields) as (keyof T)[]
  return codec<T>(
    (value, put) => {
      for (const name of names) put(fields[name], value[name])
    },
    (state) => {
      const value = {} as T
      for (const name of names) value[name] = fields[name].decode(state)
      return value
    }
  )
}

/** Bit `i` is set where `values[i]` is truthy. */
export function flags(...values: unknown[]): number {
  return values.reduce<number>((bits, value, bit) => (value ? bits | (1 << bit) : bits), 0)
}

export const uint: Codec<number> = c.uint
export const fixed32 = c.fixed32 as Codec<Buffer>
export const bytes = c.buffer as Codec<Buffer>
export const optionalBytes = c.optionalBuffer as Codec<Buffer | null>
export const rest = c.raw as Codec<Uint8Array> as Codec<Buffer>

/** Its memory follows the items that are there, and not the count that it claims. */
export function list<T>(item: Codec<T>): Codec<T[]> {
  return {
    ...c.array(item),
    decode(state) {
      const items: T[] = []
      for (let left = uint.decode(state); left > 0; left--) items.push(item.decode(state))
      return items
    }
  }
}

export function encode<T>(format: Codec<T>, value: T): Buffer {
  return c.encode(format, value) as Buffer
}

export function decode<T>(format: Codec<T>, buffer: Uint8Array): T {
  return c.decode(format, buffer)
}
