// Runs an example's commands in a scratch folder, and shows them as a terminal would.

import { spawn } from 'node:child_process'
import { EventEmitter, once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath } from 'node:url'
import { defer, run } from './program.js'

/**
 * Runs `steps` in a folder that is deleted afterwards.
 * @param {() => Promise<void>} steps
 */
export function demo(steps) {
  return run(() => {
    const scratch = mkdtempSync(join(tmpdir(), 'ferrocore-demo-'))
    process.chdir(scratch)
    defer(() => {
      process.chdir(tmpdir())
      rmSync(scratch, { recursive: true, force: true })
    })
    return steps()
  })
}

/** @param {string} text */
export function say(text) {
  console.log(`\n# ${text}`)
}

/**
 * The program in `file`, with two ways to run it.
 * @param {URL} file
 * @param {{ name?: string, hide?: RegExp }} [options] `hide` matches lines to leave out.
 */
export function program(file, { name = basename(file.pathname, '.js'), hide } = {}) {
  /** @param {string[]} args */
  function launch(args) {
    const child = spawn(process.execPath, [fileURLToPath(file), ...args])
    const news = new EventEmitter()
    /** @type {string[]} */
    const lines = []
    for (const input of [child.stdout, child.stderr]) {
      createInterface({ input }).on('line', (line) => {
        if (!hide?.test(line)) console.log(`  ${line}`)
        lines.push(line)
        news.emit('line')
      })
    }
    const ended = once(child, 'close').then(([status]) => status)
    const stop = async () => {
      child.kill()
      await ended
    }
    defer(stop)

    /** Waits for a line that matches, and gives it. @param {RegExp} pattern */
    async function shows(pattern) {
      for (;;) {
        const line = lines.find((line) => pattern.test(line))
        if (line !== undefined) return line
        const isOver = await Promise.race([
          once(news, 'line').then(() => false),
          ended.then(() => true)
        ])
        if (isOver) throw new Error(`${name} ended without showing ${pattern}`)
      }
    }
    return { lines, ended, shows, stop }
  }

  return {
    /** Starts it in the background. @param {string[]} args */
    start(...args) {
      console.log(`$ ${name} ${args.join(' ')} &`)
      return launch(args)
    },
    /** Runs it to its end, and gives its output. @param {string[]} args */
    async run(...args) {
      console.log(`$ ${name} ${args.join(' ')}`)
      const { lines, ended } = launch(args)
      if ((await ended) !== 0) throw new Error(`${name} failed`)
      return lines.join('\n')
    }
  }
}
