// Real feeds as peers, with what they send changed on its way.
import { blocks, create, until } from './feeds.js'

export async function writerOf(t, count, options) {
  const writer = await create(t, options)
  await writer.append(blocks(count))
  return writer
}

/** Passes each message that `feed` sends to its first peer through `change`, which may drop it. */
export async function tamper(feed, change) {
  await until(feed, 'peer-add', () => feed.peers.length > 0)
  const [{ wire, channel }] = feed.peers
  const [steer, sendData] = wire
    ? [wire.send.bind(wire)]
    : [channel.send.bind(channel), channel.sendData.bind(channel)]
  const send = (name, message) =>
    name === 'data' && sendData ? sendData(message) : steer(name, message)
  const intercept = (name, message) => {
    const changed = change(name, message, send)
    if (changed) send(name, changed)
  }
  if (wire) wire.send = intercept
  else Object.assign(channel, { send: intercept, sendData: (data) => intercept('data', data) })
}
