/** Reads the keys that are to be mirrored. */

import { isUtf8 } from 'node:buffer'
import { readFile } from 'node:fs/promises'
import { stripVTControlCharacters } from 'node:util'
import { pathOf } from '../../log/archive.js'
import { coded } from '../../log/errors.js'
import { parseKey } from '../../log/keys.js'
import { withoutKeys } from '../../log/redact.js'
import { failedTo } from '../../system/errors.js'
import { TextConverter } from '../../system/text/converter.js'
import type { ServeOptions } from '../options.js'

const LINE_END = /\r\n|[\n\r\u2028\u2029]/
const COMMENT = /(?:^|[\s,;"'])#.*/s
/** What a copy from a web page, or the end of a DOS file, brings along unseen. */
const INVISIBLE = /[\p{Cf}\cZ]/gu
/** A spreadsheet quotes cells, and pads rows with separators. */
const SEPARATORS = /[\s,;"']+/
/** Joining two files, of which the first lacks its last line ending, makes one link the path of another. */
const JOINED_LINK = /(?<=.)(?=(?:hyper|dat|pear):\/\/)/i
const MAX_NAMED_LINES = 10

export async function readKeys(list: NonNullable<ServeOptions['mirror']>): Promise<Buffer[]> {
  if (Array.isArray(list) || list instanceof Set) return [...list].map(parseKey)
  const path = pathOf(list, 'What is mirrored, if it is no array or set of keys,')
  const name = withoutKeys(path)
  const bytes = await readFile(path).catch((error: unknown) => {
    throw failedTo(`read ${name}`, error)
  })
  return parseKeyList(bytes, name)
}

/** One key or link a line. No error repeats a line, which may be a secret with one wrong character. */
export function parseKeyList(bytes: Buffer, name: string): Buffer[] {
  const converter = new TextConverter()
  const converted = converter.convert(bytes)
  const text = Buffer.concat(converter.isBroken ? [converted] : [converted, converter.end()])
  // Keys are ASCII, so a code page matters only for its no-break space, which most have in one place.
  const lines = text.toString(isUtf8(text) ? 'utf8' : 'latin1').split(LINE_END)
  if (converter.isBroken) {
    const encoding = converter.encoding!.name
    throw coded('DECODING_ERROR', `Line ${lines.length} of ${name} is not valid ${encoding}`)
  }
  const keys: Buffer[] = []
  const bad: number[] = []
  lines.forEach((line, index) => {
    const words = stripVTControlCharacters(line)
      .replace(INVISIBLE, '')
      .replace(COMMENT, '')
      .split(SEPARATORS)
      .flatMap((word) => word.split(JOINED_LINK))
      .filter(Boolean)
    if (words.length === 0) return
    const key = words.length === 1 ? keyOf(words[0]) : null
    if (key === null) bad.push(index + 1)
    else keys.push(key)
  })
  if (bad.length === 0) return keys
  const [first, ...others] = bad
  const more = others.length > MAX_NAMED_LINES ? ` and ${others.length - MAX_NAMED_LINES} more` : ''
  const also = `Also bad: ${others.slice(0, MAX_NAMED_LINES).join(', ')}${more}. `
  throw coded(
    'BAD_ARGUMENT',
    `Line ${first} of ${name} is not one key. ${others.length > 0 ? also : ''}A key is 64 hex ` +
      'digits, 52 z-base-32 characters, or a hyper://, dat:// or pear:// link, and # starts a comment'
  )
}

function keyOf(word: string): Buffer | null {
  try {
    return parseKey(word)
  } catch {
    return null
  }
}
