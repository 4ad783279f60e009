// CosmJS against the node at RPC_ADDRESS: the one validator of a kvstore chain.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { after, before, describe, test } from "node:test";

import { connectComet, isComet38Client } from "@cosmjs/tendermint-rpc";

const address = process.env.RPC_ADDRESS;
const bytes = (text) => new TextEncoder().encode(text);
const text = (data) => new TextDecoder().decode(data);
const sha256 = (data) => new Uint8Array(createHash("sha256").update(data).digest());

// take resolves to the first events of a subscription, and then ends it.
function take(stream, count) {
  const events = [];
  return new Promise((resolve, reject) => {
    stream.take(count).subscribe({ next: (event) => events.push(event), error: reject, complete: () => resolve(events) });
  });
}

for (const scheme of ["http", "ws"]) {
  describe(scheme, () => {
    let client;
    before(async () => {
      client = await connectComet(`${scheme}://${address}`);
    });
    after(() => client.disconnect());

    async function commit(tx) {
      const response = await client.broadcastTxCommit({ tx: bytes(tx) });
      assert.equal(response.checkTx.code, 0);
      assert.equal(response.txResult.code, 0);
      return response;
    }

    test("takes the node for CometBFT v0.38", async () => {
      assert.ok(isComet38Client(client));
      await client.health();
      const { nodeInfo, validatorInfo } = await client.status();
      const genesis = await client.genesis();
      assert.equal(nodeInfo.network, genesis.chainId);
      assert.deepEqual(genesis.validators[0].pubkey, validatorInfo.pubkey);
      assert.deepEqual((await client.validatorsAll()).validators[0].address, validatorInfo.address);
      assert.equal((await client.abciInfo()).data, "kvstore");
    });

    test("sends", async () => {
      for (const method of ["broadcastTxAsync", "broadcastTxSync"]) {
        const tx = bytes(`${scheme}-${method}=1`);
        assert.deepEqual((await client[method]({ tx })).hash, sha256(tx));
      }
      await commit(`${scheme}-name=ada`);
      for (const [key, value] of [["broadcastTxAsync", "1"], ["broadcastTxSync", "1"], ["name", "ada"]]) {
        assert.equal(text((await client.abciQuery({ path: "/store", data: bytes(`${scheme}-${key}`) })).value), value);
      }
      assert.equal((await client.numUnconfirmedTxs()).total, 0);

      const refusal = await client.broadcastTxSync({ tx: bytes("no key and no value") });
      assert.notEqual(refusal.code, 0);
      assert.match(refusal.log, /key=value/);
    });

    test("reads blocks", async () => {
      const tx = `${scheme}-block=1`;
      const { height } = await commit(tx);
      const { block, blockId } = await client.block(height);
      assert.deepEqual(block.txs.map(text), [tx]);
      assert.deepEqual((await client.commit(height)).commit.blockId, blockId);
      assert.deepEqual((await client.blockchain(height, height)).blockMetas[0].header, block.header);
      assert.equal((await client.blockResults(height)).results[0].events[0].type, "app");
      assert.equal((await client.block(1)).block.header.lastBlockId, null);
    });

    test("searches", async () => {
      const txs = [1, 2, 3].map((i) => `${scheme}-sought=${i}`);
      const sent = [];
      for (const tx of txs) sent.push(await commit(tx));

      for (const prove of [false, true]) {
        const one = await client.tx({ hash: sent[0].hash, prove });
        assert.deepEqual([text(one.tx), one.height], [txs[0], sent[0].height]);
        const all = await client.txSearchAll({ query: `app.key='${scheme}-sought'`, per_page: 2, prove });
        assert.deepEqual(all.txs.map((found) => text(found.tx)), txs);
      }
      const { blocks } = await client.blockSearchAll({ query: `block.height=${sent[1].height}` });
      assert.deepEqual(blocks.map((found) => found.block.txs.map(text)), [[txs[1]]]);
    });

    if (scheme === "ws") {
      test("subscribes", async () => {
        const txs = take(client.subscribeTx("app.key='wanted'"), 1);
        const [blocks, headers] = await Promise.all([take(client.subscribeNewBlock(), 2), take(client.subscribeNewBlockHeader(), 2)]);
        assert.equal(blocks[1].header.height, blocks[0].header.height + 1);
        assert.deepEqual(headers[1], (await client.block(headers[1].height)).block.header);

        await commit("unwanted=1");
        const { hash, height } = await commit("wanted=1");
        const [event] = await txs;
        assert.deepEqual([text(event.tx), event.hash, event.height], ["wanted=1", hash, height]);
      });
    }
  });
}
