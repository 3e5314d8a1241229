// Archives, and what the bare file system does with the same bytes.
import assert from 'node:assert/strict'
import * as fs from 'node:fs'
import { checkFolder, large, randomBlocks, small, writeFolder } from './blocks.js'

const archiveOf = ({ folder }) => `${folder}.dat`

function withFile(path, flags, use) {
  const file = fs.openSync(path, flags)
  use(file)
  fs.closeSync(file)
}

/** Reads a file through, which also brings it into the page cache. */
function readThrough(path) {
  const buffer = Buffer.allocUnsafeSlow(1 << 20)
  withFile(path, 'r', (file) => {
    while (fs.readSync(file, buffer) > 0);
  })
}

function writeAndSync(job) {
  const [batch] = randomBlocks(1, job.batch * job.size)
  withFile(archiveOf(job), 'w', (file) => {
    for (let index = 0; index < job.count; index += job.batch) fs.writeSync(file, batch)
    fs.fdatasyncSync(file)
  })
}

async function exportFolder(job) {
  const core = await job.open()
  await core.export(archiveOf(job))
  await core.close()
}

/** The copy, the export and the import all start from a source that is cached. */
async function writeArchive(job) {
  await writeFolder(job)
  await exportFolder(job)
  fs.rmSync(job.folder, { recursive: true })
  readThrough(archiveOf(job))
}

const transfers = {
  export: {
    async prepare(job) {
      await writeFolder(job)
      readThrough(`${job.folder}/data`)
    },
    run: exportFolder,
    check: (job) => checkFolder({ ...job, open: () => job.open(null, archiveOf(job)) })
  },
  import: {
    prepare: writeArchive,
    async run(job) {
      assert.equal(
        (await job.Hypercore.importArchive(archiveOf(job), job.folder)).length,
        job.count
      )
    },
    check: checkFolder
  },
  copy: {
    prepare: writeArchive,
    run(job) {
      fs.copyFileSync(archiveOf(job), job.folder)
      withFile(job.folder, 'r+', fs.fdatasyncSync)
    }
  }
}

export default {
  'write-and-sync': { ...large, run: writeAndSync, title: 'A bare write and sync' },
  'bare-read': {
    ...large,
    prepare: writeAndSync,
    run: (job) => readThrough(archiveOf(job)),
    title: 'A bare read from the cache'
  },
  ...Object.fromEntries(
    Object.entries(transfers).flatMap(([name, steps]) => [
      [`${name}-small`, { ...steps, ...small, count: 1_000_000 }],
      [`${name}-large`, { ...steps, ...large }]
    ])
  )
}
