/** `hypercore/lib/default-encryption.js`: the cipher that `encryption: { key }` selects. */

export {
  DefaultEncryption as default,
  DefaultEncryption as 'module.exports'
} from '../feed/encryption.js'
