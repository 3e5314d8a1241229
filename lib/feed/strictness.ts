/** The options that `Feed` refuses because ignoring them, as Hypercore does, would store the wrong thing. */

import { coded } from '../log/errors.js'
import { ENCODING_NAMES } from './encoding.js'
import { isProvider } from './encryption.js'
import type { Setup } from './session.js'

export function checkStrictly(setup: Setup & { encryptionKey?: unknown }): void {
  const { encryption, encryptionKey, name, parent, valueEncoding } = setup
  if (encryptionKey) refuse('encryptionKey is for Hypercore. Give a Feed encryption: { key }')
  if (encryption && !isProvider(encryption)) {
    const key = encryption instanceof Uint8Array ? encryption : encryption.key
    if (key === undefined || key?.length === 0)
      refuse('The encryption key is missing or empty. To store blocks as they are, pass null')
  }
  if (name !== undefined && !parent)
    refuse('Only a session takes a name, that of its branch. For feeds by name, use Corestore')
  if (typeof valueEncoding === 'string' && !ENCODING_NAMES.includes(valueEncoding))
    refuse(`No value encoding is named '${valueEncoding}'. Use ${ENCODING_NAMES.join(', ')}`)
}

function refuse(message: string): never {
  throw coded('BAD_ARGUMENT', message)
}
