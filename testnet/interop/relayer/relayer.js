// Runs one step of @confio/relayer between two chains, each given as JSON:
//
//   node relayer.js connect|open|relay '{"rpc": URL, "key": HEX, "connection": ID}' '{...}'
//
// The package's index needs its test dependencies, so its parts are taken one by one.
const { IbcClient } = require("@confio/relayer/build/lib/ibcclient");
const { Link } = require("@confio/relayer/build/lib/link");
const { DirectSecp256k1Wallet } = require("@cosmjs/proto-signing");
const { GasPrice } = require("@cosmjs/stargate");

const UNORDERED = 1;
const POLL_MS = 100;

// The relayer is older than ibc-go v10, whatever engine runs it. Headers and proofs need no help.
function adaptToIbcGo10(client) {
  // Events have a packet's data and acknowledgement only in hexadecimal.
  const search = client.tm.txSearchAll.bind(client.tm);
  client.tm.txSearchAll = async (params) => {
    const found = await search(params);
    for (const { attributes } of found.txs.flatMap((tx) => tx.result.events)) {
      for (const { key, value } of attributes.filter(({ key }) => key.endsWith("_hex"))) {
        attributes.push({ key: key.slice(0, -"_hex".length), value: Buffer.from(value, "hex").toString() });
      }
    }
    return found;
  };
  // An unordered channel reports a next sequence of 0, which a timeout may not carry.
  const timeOut = client.timeoutPackets.bind(client);
  client.timeoutPackets = (packets, proofs, sequences, height) => timeOut(packets, proofs, sequences.map((n) => n || 1n), height);
}

async function newClient({ rpc, key }) {
  const wallet = await DirectSecp256k1Wallet.fromKey(Buffer.from(key, "hex"));
  const [{ address }] = await wallet.getAccounts();
  const client = await IbcClient.connectWithSigner(rpc, wallet, address, {
    gasPrice: GasPrice.fromString("0.01stake"),
    broadcastPollIntervalMs: POLL_MS,
    estimatedBlockTime: POLL_MS,
    estimatedIndexerTime: 0, // it has found each of its transactions in the index already
  });
  adaptToIbcGo10(client);
  return client;
}

const existingLink = (clients, chains) => Link.createWithExistingConnections(...clients, ...chains.map((chain) => chain.connection));

// Each returns what it has learned of the two chains.
const commands = {
  async connect(clients) {
    const { endA, endB } = await Link.createWithNewConnections(...clients);
    return [{ connection: endA.connectionID }, { connection: endB.connectionID }];
  },
  async open(clients, chains) {
    const link = await existingLink(clients, chains);
    const { src, dest } = await link.createChannel("A", "transfer", "transfer", UNORDERED, "ics20-1");
    return [{ channel: src.channelId }, { channel: dest.channelId }];
  },
  async relay(clients, chains) {
    const link = await existingLink(clients, chains);
    await link.relayAll();
    return [{}, {}];
  },
};

async function main(command, ...args) {
  const chains = args.map((arg) => JSON.parse(arg));
  const clients = await Promise.all(chains.map(newClient));
  console.log(JSON.stringify(await commands[command](clients, chains)));
}

main(...process.argv.slice(2)).catch((error) => {
  console.error(error);
  process.exit(1);
});
