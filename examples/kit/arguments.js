// Parsers for the kinds of argument that several examples take.

/** @typedef {{ host: string, port: number }} Address */

/**
 * @param {string} text
 * @returns {Address}
 */
export function parseAddress(text) {
  const [, host, port] = /^([^:]+):(\d+)$/.exec(text) ?? []
  if (!host || +port < 1 || +port > 65535) throw new Error(`"${text}" is not HOST:PORT`)
  return { host, port: +port }
}

/** @param {string} text */
export function parseKey(text) {
  if (!/^[0-9a-f]{64}$/i.test(text)) throw new Error(`"${text}" is not a key of 64 hex digits`)
  return Buffer.from(text, 'hex')
}

/** @param {string} text */
export function parseSeconds(text) {
  if (!(+text > 0 && +text <= 86_400)) {
    throw new Error(`"${text}" is not a number of seconds, above 0 and up to 86400`)
  }
  return +text
}
