/** `hypercore/errors`: the class of every coded error, with a factory for each code. */

import { HypercoreError as errors, type ErrorClass } from '../log/errors.js'

/** The class of every coded error. */
const HypercoreError: ErrorClass = errors

export { HypercoreError as default, HypercoreError as 'module.exports' }
