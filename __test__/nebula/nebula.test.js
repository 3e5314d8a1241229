import test from 'ava'
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { folder } from '../support/feeds.js'
import { canIsolate, executeIsolated } from '../support/namespace.js'
import { install, manifestOf, pack } from '../support/packing.js'
import { root } from '../support/scripts.js'

const isolated = canIsolate ? test : test.skip

// Nebula 4 needs a file that only a git fork of hyperbeedeebee has. Version 3 runs from npm alone.
isolated(
  'Nebula reads back an encrypted file, and queries and searches a collection (needs a network namespace)',
  async (t) => {
    t.timeout(300_000)
    const cwd = folder(t)
    cpSync(join(root, '__test__/nebula/app'), cwd, { recursive: true })
    const manifest = {
      // Nebula uses sodium-native without depending on it.
      dependencies: { '@telios/nebula': '3.4.14', 'sodium-native': '3.4.1' },
      overrides: {
        ...manifestOf(root).overrides,
        hypercore: `file:${await pack(folder(t))}`,
        corestore: manifestOf(root).devDependencies.corestore,
        hyperbeedeebee: '2.0.0',
        // One that still brings @hyperswarm/dht, which Nebula also uses without depending on it.
        '@telios/nebula': { hyperswarm: '4.3.5' }
      }
    }
    await install(cwd, manifest, '--ignore-scripts')

    const { stdout } = await executeIsolated(process.execPath, ['scenario.cjs'], {
      cwd,
      timeout: 60_000
    })
    t.deepEqual(JSON.parse(stdout), {
      engine: 'ferrocore',
      isLetterIntact: true,
      queried: [1, 2],
      searched: [0, 1],
      inClear: []
    })
  }
)
