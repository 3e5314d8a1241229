/** Joins options, on the paths that every handle takes. */

/**
 * The same as `{ ...base, ...more }`. V8 gives an object that starts with a spread and then gains
 * a key a hidden class of its own, which takes microseconds, and slows all code that reads it.
 */
export function merge<A extends object, B extends object>(
  base: A | undefined,
  more: B
): Omit<A, keyof B> & B {
  return Object.assign({}, base, more)
}
