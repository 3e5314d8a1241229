// Loaded before the command: it counts the blocks that are read, and stages mishaps at exact points.
const fs = require('node:fs')
const Module = require('node:module')
const { CoreRX } = require('hypercore-storage/lib/tx.js')

const { signal, atRead, touch, free, uninstalled } = JSON.parse(process.env.PROBE)

let reads = 0
const { getBlock } = CoreRX.prototype
CoreRX.prototype.getBlock = function (index) {
  if (++reads === atRead) {
    if (touch) fs.utimesSync(touch, 1, 1)
    if (signal === 'SIGSTOP') fs.writeSync(1, 'paused\n')
    if (signal) process.kill(process.pid, signal)
  }
  return getBlock.call(this, index)
}
process.on('exit', () => fs.writeSync(1, String(reads)))

if (free !== undefined) {
  fs.promises.statfs = async () => ({ bavail: free, bsize: 1 })
  Module.syncBuiltinESMExports()
}

if (uninstalled) {
  const resolve = Module._resolveFilename
  Module._resolveFilename = (name, ...rest) =>
    resolve.call(Module, name === 'hypercore-storage' ? './not-installed' : name, ...rest)
}
