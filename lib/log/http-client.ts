/** Requests for one URL: connections, redirects, timeouts and cancelling. */

import type * as http from 'node:http'
import { coded, messageOf } from './errors.js'
import { withoutKeys } from './redact.js'

const MAX_REDIRECTS = 5
/** Enough for all that the way to one block needs, in one round trip. */
const MAX_SOCKETS = 24
const REDIRECTS = [301, 302, 303, 307, 308]
export const WEB = /^https?:\/\//i

/** The server failed. Its message has no part of any URL but the host. */
export class HttpError extends Error {
  constructor(
    message: string,
    /** Whether the same request may work a moment later. */
    readonly isPassing = false,
    readonly status = 0
  ) {
    super(message)
  }
}

/** The HTTP or HTTPS URL that `location` is, or null if it is something else. */
export function webUrlOf(location: unknown): URL | null {
  const text = location instanceof URL ? location.href : location
  if (typeof text !== 'string' || !WEB.test(text)) return null
  if (URL.canParse(text)) return new URL(text)
  throw coded('BAD_ARGUMENT', "The archive's URL is malformed")
}

export class HttpClient {
  /** The URL without its credentials, its query and any key in its path, which may be secrets. */
  readonly name: string
  readonly #url: URL
  /** Where redirects last led. */
  #target: URL
  readonly #agents = new Map<string, http.Agent>()
  readonly #requests = new Set<http.ClientRequest>()
  #isClosed = false

  /** A request fails once its server has been silent for `timeout` milliseconds. */
  constructor(
    url: URL,
    private readonly timeout: number
  ) {
    this.#url = this.#target = url
    this.name = url.origin + withoutKeys(url.pathname)
  }

  get isClosed(): boolean {
    return this.#isClosed
  }

  /** The reply, whatever its status. The caller must read its body, or destroy it. */
  async request(method: string, headers: http.OutgoingHttpHeaders): Promise<http.IncomingMessage> {
    let url = this.#target
    let isRemembered = url !== this.#url
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const reply = await this.#send(url, method, headers)
      const { statusCode = 0, headers: fields } = reply
      if (REDIRECTS.includes(statusCode) && fields.location !== undefined) {
        reply.destroy()
        url = redirected(url, fields.location)
      } else if (isRemembered && statusCode >= 400 && statusCode < 500) {
        // A signed link expires, and the first URL gives a new one.
        reply.destroy()
        url = this.#url
        isRemembered = false
      } else {
        if (method === 'GET' && statusCode < 300) this.#target = url
        return reply
      }
    }
    throw new HttpError(`the server redirects more than ${MAX_REDIRECTS} times`)
  }

  /** Fails every request, now and later. */
  close(): void {
    this.#isClosed = true
    for (const request of this.#requests) request.destroy(new HttpError('it was closed'))
    for (const agent of this.#agents.values()) agent.destroy()
  }

  #send(url: URL, method: string, fields: http.OutgoingHttpHeaders): Promise<http.IncomingMessage> {
    return new Promise((resolve, reject) => {
      if (this.#isClosed) throw new HttpError('it was closed')
      // Loaded only now, so that a program that opens no URL does not pay for TLS.
      const { request: send, Agent } =
        url.protocol === 'https:'
          ? process.getBuiltinModule('https')
          : process.getBuiltinModule('http')
      const agent =
        this.#agents.get(url.protocol) ?? new Agent({ keepAlive: true, maxSockets: MAX_SOCKETS })
      this.#agents.set(url.protocol, agent)
      const headers = { 'accept-encoding': 'identity', 'user-agent': 'ferrocore', ...fields }
      let body: http.IncomingMessage | undefined
      const request = send(url, { method, headers, agent, timeout: this.timeout }, (reply) =>
        resolve((body = reply))
      )
      this.#requests.add(request)
      request.on('close', () => this.#requests.delete(request))
      request.on('timeout', () => {
        const silence = new HttpError(`the server was silent for ${this.timeout} ms`)
        body?.destroy(silence)
        request.destroy(silence)
      })
      // Nobody waits for a HEAD, so it must not keep the process alive.
      if (method === 'HEAD') request.on('socket', (socket) => socket.unref())
      request.on('error', (error) => reject(failureOf(error))).end()
    })
  }
}

/** The body's chunks. One that ends early fails. */
export async function* chunksOf(reply: http.IncomingMessage): AsyncGenerator<Buffer> {
  try {
    yield* reply as AsyncIterable<Buffer>
  } catch (error) {
    throw failureOf(error)
  }
}

/** The body, of which no more is read once it has passed `limit` bytes. */
export async function bodyOf(reply: http.IncomingMessage, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of chunksOf(reply)) {
    chunks.push(chunk)
    if ((size += chunk.length) > limit) break
  }
  return chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)
}

/** Drops `reply` and fails, unless it has bytes of the file as they are stored. */
export function checkReply(reply: http.IncomingMessage): void {
  const { statusCode: status = 0, headers } = reply
  const isPlain = (headers['content-encoding'] ?? 'identity').toLowerCase() === 'identity'
  if ((status === 200 || status === 206) && isPlain) return
  reply.destroy()
  if (status === 200 || status === 206) {
    throw new HttpError('the server compresses it, although asked not to. Serve it as it is')
  }
  const answer = `${status} ${process.getBuiltinModule('http').STATUS_CODES[status] ?? ''}`.trim()
  throw new HttpError(`the server answered ${answer}`, status >= 500 || status === 429, status)
}

function redirected(from: URL, location: string): URL {
  const url = URL.canParse(location, from.href) ? new URL(location, from) : null
  if (url?.protocol === 'https:' || (url?.protocol === 'http:' && from.protocol === 'http:'))
    return url
  throw new HttpError('the server redirects to a URL that is malformed or less secure')
}

function failureOf(error: unknown): HttpError {
  if (error instanceof HttpError) return error
  // A name with several addresses fails once for each.
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error
  const { code = '' } = cause as NodeJS.ErrnoException
  const isCut = code === 'ECONNRESET' || code === 'EPIPE'
  return new HttpError(isCut ? 'the server cut its reply short' : messageOf(cause), isCut)
}
