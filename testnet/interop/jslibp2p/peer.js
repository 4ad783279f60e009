// A js-libp2p peer of a Rowcast chain. docs/network.md shows this file.
import { noise } from '@chainsafe/libp2p-noise'
import { yamux } from '@chainsafe/libp2p-yamux'
import { gossipsub } from '@libp2p/gossipsub'
import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { webSockets } from '@libp2p/websockets'
import { createLibp2p } from 'libp2p'

// The chain ID is escaped as Go's url.PathEscape does it.
export const protocol = (chainID, name) =>
  `/rowcast/${encodeURIComponent(chainID)
    .replace(/[!'()*]/g, (c) => '%' + c.charCodeAt(0).toString(16).toUpperCase())
    .replace(/%(24|26|2B|3A|3D|40)/g, decodeURIComponent)}/${name}/1.0.0`

// The SHA-256 of the topic's length as a varint, the topic and the data.
async function messageID({ topic, data }) {
  const name = new TextEncoder().encode(topic)
  const length = name.length < 128 ? [name.length] : [(name.length & 127) | 128, name.length >> 7]
  const bytes = await new Blob([Uint8Array.from(length), name, data]).arrayBuffer()
  return new Uint8Array(await crypto.subtle.digest('SHA-256', bytes))
}

export const createPeer = (chainID) =>
  createLibp2p({
    transports: [webSockets()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: {
      identify: identify(),
      ping: ping(), // the DHT needs it
      // Without the mapper, the DHT drops loopback and private addresses.
      dht: kadDHT({ protocol: protocol(chainID, 'kad'), clientMode: true, peerInfoMapper: passthroughMapper }),
      // With any other policy, each side drops the other's messages in silence.
      pubsub: gossipsub({ globalSignaturePolicy: 'StrictNoSign', msgIdFn: messageID }),
    },
  })
