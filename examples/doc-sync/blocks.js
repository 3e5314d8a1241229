// The blocks of a writer's feed. Each is a line of JSON, then bytes of Automerge.

/** @typedef {Record<string, number>} Lengths A number of blocks for each writer, by key. */

/**
 * @typedef {object} Block
 * @property {number} snapshot The index of the feed's latest snapshot, perhaps this block, or -1.
 * @property {Lengths} [covers] In a snapshot, how much of each writer's feed it stands for.
 * @property {Uint8Array} bytes One change, or in a snapshot the whole document.
 */

/** The `valueEncoding` of a writer's feed. */
export const blockEncoding = {
  /** @param {Block} block */
  encode({ bytes, ...header }) {
    return Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), bytes])
  },
  /**
   * @param {Buffer} buffer
   * @returns {Block}
   */
  decode(buffer) {
    const end = buffer.indexOf('\n')
    const { snapshot, covers } = JSON.parse(buffer.toString('utf8', 0, end))
    if (![snapshot, ...Object.values(covers ?? {})].every(Number.isSafeInteger)) {
      throw new Error('It is not a block of doc-sync')
    }
    return { snapshot, covers, bytes: buffer.subarray(end + 1) }
  }
}
