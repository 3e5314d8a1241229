/** What the feeds of one migration share. */

import type { Store } from '../../../store/store.js'
import type { Progress } from '../../terminal/progress.js'
import type { Faults } from './faults.js'

export interface Run {
  /** A store, or the folder of the only feed. */
  target: Store | string
  faults: Faults
  progress: Progress
  stop: AbortSignal
}
