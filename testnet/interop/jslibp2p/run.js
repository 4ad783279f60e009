// Given one node's address, finds the others, publishes a transaction, and prints headers in hex until it is killed.
import { setTimeout as sleep } from 'node:timers/promises'
import { multiaddr } from '@multiformats/multiaddr'
import { createPeer, protocol } from './peer.js'

const [chainID, address, nodes, tx] = process.argv.slice(2)
const peer = await createPeer(chainID)
const { pubsub } = peer.services
const first = await peer.dial(multiaddr(address))

const found = new Map()
while (found.size < Number(nodes)) {
  for await (const { id } of peer.peerRouting.getClosestPeers(peer.peerId.toMultihash().bytes)) {
    await peer.dial(id)
    found.set(id.toString(), id)
  }
  await sleep(100)
}
for (const id of found.keys()) console.log('found', id)

// The rest goes through nodes that only the DHT has named.
await peer.peerStore.delete(first.remotePeer)
await peer.hangUp(first.remotePeer)

pubsub.addEventListener('message', ({ detail }) => console.log('header', Buffer.from(detail.data).toString('hex')))
pubsub.subscribe(protocol(chainID, 'headers'))
const txs = protocol(chainID, 'txs')
while (pubsub.getSubscribers(txs).every((id) => id.equals(first.remotePeer))) await sleep(100)
await pubsub.publish(txs, new TextEncoder().encode(tx))
