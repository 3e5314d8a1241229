/** Key files that are computed, as Corestore 5's are, and not simply stored. */

import type { RandomAccess } from '../log/random-access.js'

type Stat = NonNullable<RandomAccess['stat']>

/**
 * Hypercore 9 looks for a key twice and takes any failure for its absence, and such files count on
 * both. An error with a code is the system's, and still fails: a key may well be there.
 */
export function keyFile(file: RandomAccess): RandomAccess {
  if (typeof file.stat !== 'function' || file.statable === false) return file
  const isRefusal = (error?: Error | null): boolean =>
    !!error && !(error as NodeJS.ErrnoException).code
  const stat: Stat = (done) =>
    file.stat!((error, result) => {
      if (!isRefusal(error)) return done(error, result)
      file.stat!((again, found) =>
        isRefusal(again) ? done(null, { size: 0 }) : done(again, found)
      )
    })
  return new Proxy(file, {
    get(target, name) {
      const member: unknown = name === 'stat' ? stat : Reflect.get(target, name)
      return typeof member === 'function' ? member.bind(target) : member
    }
  })
}
