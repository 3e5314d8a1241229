// Links to a drive. `hyper://KEY` follows its writer, and a static link pins one version.

import { createHash } from 'node:crypto'
import id from 'hypercore-id-encoding'

/** @import Hyperdrive from 'hyperdrive' */

/**
 * @typedef {object} Pin
 * @property {number} version The length of the drive's feed of entries.
 * @property {number} blobs The length of its feed of contents.
 * @property {string} hash Covers both trees, so not even the writer can change what the link means.
 */
/** @typedef {{ key: Buffer, pin: Pin | null }} Link */

const LINK = /^hyper:\/\/(\w+)\/?(?:\+([1-9]\d{0,14})\.(\d{1,15})\.([0-9a-f]{64}))?$/

/**
 * @param {string} text
 * @returns {Link}
 */
export function parseLink(text) {
  const [, key, version, blobs, hash] = LINK.exec(text) ?? []
  if (!key || !id.isValid(key)) throw new Error(`"${text}" is not a link that share prints`)
  return { key: id.decode(key), pin: hash ? { version: +version, blobs: +blobs, hash } : null }
}

/** @param {Hyperdrive} drive */
export function liveLink(drive) {
  return `hyper://${drive.id}`
}

/** @param {Hyperdrive} drive */
export async function staticLink(drive) {
  const { version } = drive
  const { length } = (await drive.getBlobs()).core
  return `${liveLink(drive)}+${version}.${length}.${await hashOf(drive, version, length)}`
}

/**
 * Rejects unless the drive's history has the pinned version in it.
 * @param {Hyperdrive} drive
 * @param {Pin} pin
 */
export async function checkPin(drive, { version, blobs, hash }) {
  const { core } = await drive.getBlobs()
  await core.update({ wait: true })
  if (drive.version < version || core.length < blobs) {
    throw new Error(`No peer has version ${version}, which the link names`)
  }
  if ((await hashOf(drive, version, blobs)) !== hash) {
    throw new Error(`Version ${version} of the drive is not what the link names`)
  }
}

/**
 * @param {Hyperdrive} drive
 * @param {number} version
 * @param {number} blobs
 */
async function hashOf(drive, version, blobs) {
  const { core } = await drive.getBlobs()
  const trees = await Promise.all([drive.core.treeHash(version), core.treeHash(blobs)])
  return createHash('sha256').update(Buffer.concat(trees)).digest('hex')
}
