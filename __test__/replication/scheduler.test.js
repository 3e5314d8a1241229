// The scheduler alone, against simulated peers in virtual time.
import test from 'ava'
import { createBitfield } from '../../dist/log/bitfield.js'
import { Remote } from '../../dist/replication/remote.js'
import { Scheduler } from '../../dist/replication/scheduler.js'
import { ANY_ORDER, AWAITED, LINEAR, Wishes } from '../../dist/replication/wishes.js'
import { seeded } from '../support/random.js'

/** One downloader, and peers that answer after their delay, in order, at their speed. */
class Swarm {
  now = 0
  events = []
  /** How many blocks were asked for, counting each copy. */
  requested = 0
  arrivals = []

  constructor(seed, length, known = length) {
    this.random = seeded(seed)
    this.length = length
    this.local = {
      length: known,
      byteLength: 256 * known,
      fork: 0,
      held: createBitfield(),
      manifest: {}
    }
    this.wishes = new Wishes(this.local, () => {})
    const policy = {
      eagerUpgrade: true,
      allowFork: true,
      latestBlock: false,
      pushOnly: false,
      inflightRange: [16, 512]
    }
    this.scheduler = new Scheduler(this.local, this.wishes, policy, this.random.next)
  }

  at(time, action) {
    this.events.splice(this.events.findLastIndex((event) => event.time <= time) + 1, 0, {
      time,
      action
    })
  }

  join({ delay, msPerBlock = 0.01, runs = [[0, this.length]], spans = false }) {
    const peer = Object.assign(new Remote(), { delay, msPerBlock, busyUntil: 0, served: 0 })
    Object.assign(peer, {
      remoteSynced: true,
      remoteLength: this.length,
      remoteSupportsSpans: spans
    })
    Object.assign(peer, { remoteCanUpgrade: true, lengthAcked: this.local.length })
    for (const run of runs) peer.remoteBitfield.insert(...run)
    this.scheduler.add(peer)
    return peer
  }

  /** Runs until `goal` is settled, and returns the time. Throws if nothing is left to happen. */
  run({ goal }) {
    for (;;) {
      this.#poll()
      if (goal.isSettled) return this.now
      const { wakeAt } = this.scheduler
      const next = this.events[0]?.time < wakeAt ? this.events.shift() : { time: wakeAt + 1 }
      if (next.time === Infinity) throw new Error(`stalled at ${this.now} ms`)
      this.scheduler.wakeAt = Infinity
      this.now = Math.max(this.now, next.time)
      next.action?.()
    }
  }

  #poll() {
    this.scheduler.obsolete(this.wishes.shrank)
    this.wishes.shrank = false
    for (const peer of this.scheduler.remotes) {
      for (const ask of this.scheduler.poll(peer, this.now)) {
        const count = ask.end - ask.start
        if (peer.remoteBitfield.firstUnset(ask.start) < ask.end)
          throw new Error('asked for what it lacks')
        if (this.local.held.count(ask.start, ask.end) > 0) throw new Error('asked for what is held')
        if (peer.load > 512 + 64) throw new Error('the window is overrun')
        this.requested += count
        peer.busyUntil = Math.max(peer.busyUntil, this.now + peer.delay) + count * peer.msPerBlock
        this.at(peer.busyUntil + peer.delay, () => this.#answer(peer, ask))
      }
    }
  }

  #answer(peer, ask) {
    if (!peer.asks.has(ask.request.id)) return
    const { local } = this
    const appends = ask.request.upgrade && local.length < this.length ? 1 : 0
    Object.assign(local, appends ? { length: this.length, byteLength: 256 * this.length } : {})
    local.held.insert(ask.start, ask.end)
    peer.served += ask.end - ask.start
    this.arrivals.push(ask.start)
    this.scheduler.finish(ask, true, this.now)
    this.wishes.apply({ appends, ancestors: null, added: [ask.start, ask.end], removed: [] })
  }
}

test('from one peer, each block is asked for once, and the window hides the delay', (t) => {
  const swarm = new Swarm(1, 10_000, 0)
  swarm.join({ delay: 50 })
  const time = swarm.run(swarm.wishes.blocks([0, 10_000], LINEAR))
  t.is(swarm.requested, 10_000)
  t.deepEqual(
    swarm.arrivals,
    swarm.arrivals.toSorted((a, b) => a - b)
  )
  t.true(time < 30 * 100, `${time} ms`)
})

test('equal peers share the work', (t) => {
  const swarm = new Swarm(2, 200_000)
  const peers = [0, 1, 2, 3].map(() => swarm.join({ delay: 10, spans: true }))
  swarm.run(swarm.wishes.blocks([0, 200_000], ANY_ORDER))
  for (const { served } of peers) t.true(served > 30_000, `${served} blocks`)
  t.true(swarm.requested < 1.15 * 200_000)
})

test('slow peers are swapped out', (t) => {
  const swarm = new Swarm(3, 2000)
  for (let count = 0; count < 10; count++) swarm.join({ delay: 10_000, spans: count % 2 === 0 })
  swarm.join({ delay: 5 })
  t.true(swarm.run(swarm.wishes.blocks([0, 2000], ANY_ORDER)) < 2000)
  t.true(swarm.scheduler.isIdle, 'their requests are cancelled')
})

test('a silent peer cannot hold up the new length', (t) => {
  const swarm = new Swarm(4, 100, 0)
  swarm.join({ delay: 1e9 })
  swarm.join({ delay: 5 })
  t.true(swarm.run({ goal: swarm.wishes.update() }) < 1000)
})

test('an awaited block goes ahead of a large download', (t) => {
  const swarm = new Swarm(5, 100_000)
  swarm.join({ delay: 20 })
  swarm.wishes.blocks([0, 100_000], LINEAR)
  const start = swarm.run(swarm.wishes.blocks([1000, 1001], LINEAR))
  t.true(swarm.run(swarm.wishes.blocks([90_000, 90_001], AWAITED)) - start < 100)
})

test('a withdrawn wish cancels only what no other wish wants', (t) => {
  const swarm = new Swarm(6, 100)
  const peer = swarm.join({ delay: 20 })
  const [first, second] = [
    [0, 8],
    [4, 12]
  ].map((run) => swarm.wishes.blocks(run, ANY_ORDER))
  swarm.scheduler.poll(peer, 0)
  first.goal.resolve(false)
  t.deepEqual(
    swarm.scheduler.obsolete(swarm.wishes.shrank).map(({ start }) => start),
    [0, 1, 2, 3]
  )
  t.deepEqual([peer.asks.size, second.goal.isSettled], [8, false])
})

test('nothing is asked for once the last wish has come true, in however many pieces', (t) => {
  const swarm = new Swarm(7, 10)
  const peer = swarm.join({ delay: 1 })
  const { goal } = swarm.wishes.blocks([0, 10], ANY_ORDER)
  swarm.local.held.insert(0, 10)
  swarm.wishes.apply({ appends: 0, ancestors: null, added: [0, 3, 7, 10, 3, 7], removed: [] })
  t.deepEqual([goal.isSettled, swarm.scheduler.poll(peer, 0)], [true, []])
})

test('random swarms with gaps, delays and disconnects always finish', (t) => {
  for (let seed = 0; seed < 30; seed++) {
    const swarm = new Swarm(seed, 3000, seed % 2 ? 3000 : 0)
    const { below, pick, next } = swarm.random
    const somePeer = (runs) =>
      swarm.join({
        delay: pick([1, 20, 300, 5000]),
        msPerBlock: pick([0.01, 1]),
        spans: next() < 0.5,
        runs
      })
    // Between them, these three have everything.
    const cuts = [0, below(1500), 1500 + below(1500), 3000]
    for (const part of [0, 1, 2])
      swarm.at(below(2000), () => somePeer([cuts.slice(part, part + 2)]))
    for (let count = below(8); count > 0; count--) {
      swarm.at(below(3000), () => {
        const peer = somePeer(
          [below(3000), below(3000)].map((start) => [start, Math.min(3000, start + below(1500))])
        )
        swarm.at(swarm.now + below(1500), () => swarm.scheduler.remove(peer))
      })
      const start = below(2900)
      const { goal } = swarm.wishes.blocks(
        [start, start + 1 + below(100)],
        pick([AWAITED, LINEAR, ANY_ORDER])
      )
      swarm.at(below(3000), () => goal.resolve(false))
    }
    swarm.run(swarm.wishes.blocks([0, 3000], pick([LINEAR, ANY_ORDER])))
    t.is(swarm.local.held.firstUnset(0), 3000, `seed ${seed}`)
    t.true(swarm.requested < 4 * 3000, `seed ${seed} asked for ${swarm.requested}`)
  }
})
