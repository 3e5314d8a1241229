/** The read-only HTTP gateway: its routes, its refusals and its log. */

import { setMaxListeners } from 'node:events'
import { STATUS_CODES, createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { Feed } from '../../feed/feed.js'
import type { Session, Setup } from '../../feed/session.js'
import { ignore } from '../../log/errors.js'
import { discoveryKeyOf, parseKey } from '../../log/keys.js'
import { formatAddress, type Address } from '../../network/address.js'
import { listen } from '../../network/tcp.js'
import { Failure, codeOf, describe } from '../../system/errors.js'
import type { Context } from '../context.js'
import { faultOf } from '../events.js'
import type { Mirrors } from '../mirror/mirrors.js'
import { archive } from './archive-view.js'
import { Refusal, jsonOf, type Content } from './content.js'
import { Metrics } from './metrics.js'
import { respond } from './respond.js'
import * as views from './views.js'

/** A client that takes nothing for this long loses its connection. */
const IDLE_MS = 60_000
/** A proxy may send the whole URL. */
const AROUND_PATH = /^https?:\/\/[^/?]*|\?.*/gi
const FEED_PATH = /^\/feeds\/([^/]+)(.*?)\/?$/

/** A feed holds whatever its writer likes, so no browser may run it, and no shared cache keep it. */
const HEADERS = new Map([
  ['x-content-type-options', 'nosniff'],
  ['content-security-policy', "default-src 'none'; sandbox"],
  ['referrer-policy', 'no-referrer'],
  ['cache-control', 'private, no-cache']
])

type View = (
  session: Session,
  index: number,
  request: IncomingMessage
) => Content | Promise<Content>

/** By name, the path after the key, and what it shows. */
const ROUTES: [name: string, path: RegExp, view: View][] = [
  ['info', /^$/, views.info],
  ['block', /^\/blocks\/(\d{1,15})$/, views.block],
  ['proof', /^\/blocks\/(\d{1,15})\/proof$/, views.proof],
  ['bytes', /^\/bytes$/, views.bytes],
  [
    'archive',
    /^\/sleep\.dat$/,
    (session, _, { headers }) => archive(session, headers.range && (headers['if-range'] as string))
  ]
]

/** What is known of a request, for its line in the log. */
interface Trace {
  route: string
  feed: string | null
}

export class Gateway {
  readonly metrics: Metrics
  readonly #server = createServer((request, response) => this.#track(request, response))
  readonly #answers = new Set<Promise<void>>()
  readonly #hangUps = new WeakMap<Socket, AbortSignal>()

  constructor(
    private readonly context: Context,
    mirrors: Mirrors | null
  ) {
    const { limit, report } = context
    this.metrics = new Metrics(context, mirrors)
    this.#server.setTimeout(IDLE_MS).maxConnections = limit
    this.#server.on('connection', (socket) => this.#hangUps.set(socket, hangUpOf(socket)))
    this.#server.on('drop', ({ remoteAddress: host = '', remotePort: port = 0 } = {}) => {
      report('connection-refused', {
        transport: 'http',
        peer: formatAddress({ host, port }),
        limit
      })
    })
  }

  async listen(address: Address): Promise<Address> {
    const bound = await listen(this.#server, address)
    this.#server.on('error', (error) => this.context.report('server-error', faultOf(error)))
    return bound
  }

  async close(): Promise<void> {
    this.#server.close().closeAllConnections()
    await Promise.all(this.#answers)
  }

  #track(request: IncomingMessage, response: ServerResponse): void {
    const answer = this.#answer(request, response).finally(() => this.#answers.delete(answer))
    this.#answers.add(answer)
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const startedAt = performance.now()
    const trace: Trace = { route: 'other', feed: null }
    try {
      await this.#route(request, response.setHeaders(HEADERS), trace)
    } catch (error) {
      this.#refuse(response, error, trace)
    }
    // Probes come every few seconds, and would drown the rest.
    if (trace.route === 'probe') return
    const ms = Math.round(performance.now() - startedAt)
    const { statusCode: status } = response
    this.context.report('request', { method: request.method!, ...trace, status, ms })
  }

  async #route(request: IncomingMessage, response: ServerResponse, trace: Trace): Promise<void> {
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      response.setHeader('allow', 'GET, HEAD')
      throw new Refusal(405, 'INVALID_OPERATION', 'The gateway is read-only')
    }
    const { source, stop } = this.context
    const path = request.url!.replace(AROUND_PATH, '')
    const hungUp = this.#hangUps.get(request.socket)!
    const send = (content: Content): Promise<void> => respond(request, response, content, hungUp)
    if (path === '/metrics' || path === '/health') trace.route = 'probe'
    if (path === '/metrics') return send(await this.metrics.read())
    if (stop.aborted || source.isClosed) throw new Refusal(503, 'SESSION_CLOSED', 'It is closing')
    if (path === '/health') return send(jsonOf({ status: 'ok' }))

    const [, key, rest] = FEED_PATH.exec(path) ?? []
    const route = key === undefined ? undefined : ROUTES.find(([, pattern]) => pattern.test(rest))
    if (route === undefined) throw new Refusal(404, 'NOT_FOUND', 'There is no such path')
    const [name, pattern, view] = route
    trace.route = name
    const feed = await this.#open(key, trace)
    try {
      await feed.ready()
      await send(await view(feed['inner'], Number(pattern.exec(rest)![1]), request))
    } finally {
      await feed.close().catch(ignore)
    }
  }

  /** A snapshot with no cipher and no encoding, whatever other handles have, that waits for no peer. */
  async #open(key: string, trace: Trace): Promise<Feed> {
    const discoveryKey = discoveryKeyIn(key)
    const core = await this.context.source.find(discoveryKey)
    if (core === 'missing') throw new Refusal(404, 'FEED_NOT_FOUND', 'No feed here has this key')
    if (core === 'full') throw new Refusal(503, 'TOO_MANY_FEEDS', 'Too many feeds are in use')
    trace.feed = discoveryKey.toString('hex')
    if (core.log.frozen) {
      throw new Refusal(409, 'FEED_CONFLICT', "The feed's writer has signed two histories")
    }
    const setup: Setup = { core, snapshot: true, active: false, wait: false }
    return new Feed(null as never, setup)
  }

  /** The cause of a failure goes to the log alone, since it may name paths. */
  #refuse(response: ServerResponse, error: unknown, { feed }: Trace): void {
    const isRefusal = error instanceof Refusal
    const hasClientLeft = codeOf(error) === 'ABORT_ERR'
    if (!isRefusal && !hasClientLeft && feed !== null) {
      this.context.report('feed-error', { feed, ...faultOf(error) })
    }
    // Ending the connection early is the only way left to say that the body is not whole.
    if (response.headersSent) return void response.destroy()
    const message = isRefusal ? error.message : STATUS_CODES[500]
    const body = `${JSON.stringify({ code: codeOf(error), message })}\n`
    const fields = { 'content-type': 'application/json', 'content-length': Buffer.byteLength(body) }
    response.writeHead(isRefusal ? error.status : 500, fields).end(body)
  }
}

/** Aborts when the connection has closed. */
function hangUpOf(socket: Socket): AbortSignal {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  socket.once('close', () => controller.abort(new Failure('ABORT_ERR', 'The client has left')))
  return controller.signal
}

function discoveryKeyIn(key: string): Buffer {
  try {
    return discoveryKeyOf(parseKey(key))
  } catch (error) {
    throw new Refusal(400, 'BAD_ARGUMENT', describe(error))
  }
}
