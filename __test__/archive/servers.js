// Web servers on 127.0.0.1 that last as long as one test, and archives to put on them.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { Feed, MemoryStorage } from 'ferrocore'
import { folder, open } from '../support/feeds.js'

/** An archive of `values`, in a folder of its own. */
export async function archiveOf(t, values, options) {
  const feed = await open(t, Feed, new MemoryStorage())
  await feed.append(values)
  const dir = folder(t)
  const path = join(dir, 'sleep.dat')
  const { key } = await feed.export(path, options)
  return { dir, path, key, bytes: readFileSync(path) }
}

/** `requests` lists the GETs so far. */
export async function listen(t, handle) {
  const requests = []
  const server = createServer((request, response) => {
    if (request.method === 'GET') requests.push(request)
    handle(request, response)
  })
  t.teardown(() => server.close().closeAllConnections())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `http://127.0.0.1:${server.address().port}/sleep.dat`, requests, server }
}

export function rangesOf(request, size) {
  return [...(request.headers.range ?? '').matchAll(/(\d+)-(\d+)/g)].map(([, start, last]) => ({
    start: Number(start),
    end: Math.min(Number(last) + 1, size)
  }))
}

export function sendRange(response, bytes, { start, end }, headers = {}) {
  const range = `bytes ${start}-${end - 1}/${bytes.length}`
  response.writeHead(206, { 'content-range': range, ...headers }).end(bytes.subarray(start, end))
}

/** Serves `bytes` as a server that takes several ranges in one request does. */
export function withRanges(bytes, headers = {}) {
  return (request, response) => {
    const ranges = rangesOf(request, bytes.length)
    if (ranges.length === 1) return sendRange(response, bytes, ranges[0], headers)
    response.writeHead(206, { 'content-type': 'multipart/byteranges; boundary=cut', ...headers })
    for (const { start, end } of ranges) {
      response.write(
        `\r\n--cut\r\nContent-Range: bytes ${start}-${end - 1}/${bytes.length}\r\n\r\n`
      )
      response.write(bytes.subarray(start, end))
    }
    response.end('\r\n--cut--\r\n')
  }
}
