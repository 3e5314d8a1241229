// For each page, its samples, each named by a piece of its text.
//
// `before` and `after` go around a sample, in its own language. `swap` replaces parts of it, such as
// a public host or a fixed port. `prints` is the whole output. `skip` says why one is not run.

const SAMPLE_FEED = `
  const feed = new Feed('./feed', { valueEncoding: 'utf-8' })
  await feed.append('first')`
const IMPORT_FEED = `import { Feed } from 'ferrocore'`

/** Serves the handle `served` on loopback. */
const SERVER = `
  import net from 'node:net'
  import { serve } from 'ferrocore/server'
  const server = await serve(served, { http: 0 })`

export const SAMPLES = {
  'README.md': {
    'npm ci': { skip: 'They build the checkout and run these tests. .ci/run does that' },
    "new Feed('./writer'": { prints: 'world' }
  },

  'docs/api.md': {
    'import Hypercore': {
      after:
        'console.log(Hypercore.Feed === Feed, MemoryStorage.name, Store.name, importArchive.name)',
      prints: 'true MemoryStorage Store importArchive'
    },
    'new Store(': {
      before: `${IMPORT_FEED}
        const served = new Feed('./feed')
        await served.append('first')
        const { key } = served ${SERVER}
        const socket = net.connect(server.address.port, '127.0.0.1')`,
      after: 'socket.destroy(); await server.close()',
      prints: 'first'
    }
  },

  'docs/archives.md': {
    'feed.export(': {
      before: `
        import { once } from 'node:events'
        import { createServer } from 'node:http'
        import serveStatic from 'serve-static'
        const feed = new Feed('./feed')
        await feed.append(Array.from({ length: 123457 }, (_, index) => Buffer.of(index % 256)))
        const host = createServer((request, response) => serveStatic('.')(request, response))
        await once(host.listen(0, '127.0.0.1'), 'listening')`,
      swap: { "'https://example.com": "'http://127.0.0.1:' + host.address().port + '" },
      after: `
        host.close().closeAllConnections()
        console.log(await new Feed('./copy').has(0, feed.length))`,
      prints: '<Buffer 40>\ntrue'
    }
  },

  'docs/branches.md': {
    "name: 'draft'": {
      before: IMPORT_FEED + SAMPLE_FEED,
      after: 'console.log(await feed.getBatch(0, feed.length), draft.length)',
      prints: "[ 'first', 'a' ] 3"
    },
    'createAtom()': {
      before: `
        import crypto from 'hypercore-crypto'
        import { Feed, Store } from 'ferrocore'
        const store = new Store('./store')
        const [orders, stock] = [1, 2].map(() => new Feed(store, { keyPair: crypto.keyPair() }))
        await Promise.all([orders.ready(), stock.ready()])`,
      after: 'console.log(orders.length, stock.length)',
      prints: '1 1'
    }
  },

  'docs/classic.md': {
    "format: 'sleep'": {
      before: `${IMPORT_FEED}
        import { PassThrough, Duplex } from 'node:stream'
        import { Stock9, call, ram } from '${new URL('../support/stock-9.js', import.meta.url)}'
        const [out, back] = [new PassThrough(), new PassThrough()]
        const socket = Duplex.from({ writable: out, readable: back }).on('error', () => {})`,
      after: `
        const peer = Stock9(ram, feed.key)
        out.pipe(peer.replicate(false)).pipe(back)
        console.log(String(await call(peer, 'get', 1)))
        process.exit()`,
      prints: 'world'
    },
    'static: true': {
      before: `${IMPORT_FEED}; const blocks = ['a', 'b']`,
      after: "console.log(feed.key.length, await feed.append('c').catch(({ code }) => code))",
      prints: '32 SESSION_NOT_WRITABLE'
    },
    'feed.head(': { prints: 'world' },
    'module.exports =': {
      after: 'console.log(typeof module.exports.discoveryKey)',
      prints: 'function'
    }
  },

  'docs/cli.md': {
    'ferrocore append': {
      before: 'head -c 300000 /dev/urandom > video.mp4',
      swap: { '--port 7000': '--port 0', '127.0.0.1:7000': '$ADDRESS' },
      prints: ''
    },
    'net.connect(': {
      before: `${IMPORT_FEED} ${SAMPLE_FEED}
        const served = feed ${SERVER}
        import Stock from 'hypercore'
        const core = new Stock('./stock', feed.key)`,
      swap: { 7000: 'server.address.port' },
      after: 'console.log(String(await core.get(0))); process.exit()',
      prints: 'first'
    }
  },

  'docs/durability.md': {
    'cargo test': { skip: 'It is a test that cargo runs anyway, with 28 times the seeds' }
  },

  'docs/fuzzing.md': {
    'fuzz run': { skip: 'It needs nightly Rust, and takes ten minutes' }
  },

  'docs/migrating.md': {
    'migrate ./storage': {
      before: `node -e "
        const core = new (require('hypercore'))('./storage')
        core.append('from 11').then(() => core.close())"`,
      // The project's own copy stands in for the one from the registry.
      swap: { 'npm install --no-save hypercore-storage@3': '' },
      after: 'ferrocore cat ./storage',
      prints: 'from 11'
    },
    'migrate ./dat-feed': {
      before: 'echo from 9 | ferrocore append ./dat-feed --format sleep > /dev/null',
      after: 'ferrocore cat ./feed',
      prints: /^[0-9a-f]{64}\nfrom 9$/
    },
    'back-to-stock.mjs': {
      before: `
        cp "$ROOT/examples/back-to-stock.mjs" .
        echo ours | ferrocore append ./storage > /dev/null`,
      swap: { '[USER_DATA_KEY...]': '> /dev/null' },
      after: `node -e "
        const core = new (require('hypercore'))('./storage-stock')
        core.get(0).then((block) => console.log(String(block))).then(() => core.close())"`,
      prints: 'ours'
    }
  },

  'docs/performance.md': {
    'npm run bench': { skip: 'It takes half an hour, and needs an idle machine' }
  },

  'docs/server.md': {
    'ferrocore serve ./feed': {
      before: 'echo block | ferrocore append ./feed > keys.txt',
      swap: {
        '--port 7000': '--port 0',
        '--swarm': '--swarm --bootstrap $BOOTSTRAP',
        '--http 8080': '--http 0'
      },
      after: 'echo $ADDRESS',
      prints: /^127\.0\.0\.1:\d+$/
    },
    verifyFullyRemote: {
      before: `${IMPORT_FEED} ${SAMPLE_FEED}
        const served = feed ${SERVER}
        import c from 'compact-encoding'
        import messages from 'ferrocore/messages'
        const key = feed.key.toString('hex')
        const core = new Feed('./replica', key)
        const response = await fetch(\`http://127.0.0.1:\${server.http.port}/feeds/\${key}/blocks/0/proof\`)
        const bytes = Buffer.from(await response.arrayBuffer())`,
      swap: { 8080: '${server.http.port}' },
      after: 'console.log(`${await archive.get(0)} ${proof.block.value}`); process.exit()',
      prints: 'first first'
    },
    'await serve(store': {
      swap: { 7000: '0', 8080: '0' },
      prints: /event: 'listening'.*event: 'stopped'/s
    },
    'shard.mjs': {
      args: ['a', 'a', 'b', 'c'],
      input: 'k1\nk2\nk3\nk4\nk5\nk6\n',
      prints: /^(k\d\n){1,4}k\d$/
    }
  }
}
