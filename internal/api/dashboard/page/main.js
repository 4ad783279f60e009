import { abridged, byId, element, fillTable, plot, round, shape, size } from "./draw.js";
import { showStrips } from "./strips.js";

const pollMs = 150, retryMs = 2000, latestBlockMs = 1000, stripsMs = 1000;

// A transaction may arrive a block or two before it is committed, so rates are taken over several.
const smoothedBlocks = 5;

const rowKinds = {
  mempool: "from the mempool",
  data: "data from peers",
  parity: "parity from peers",
  computed: "computed here",
  padding: "padding",
  missing: "not here yet",
};

async function fetchJSON(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error((await response.text()).trim());
  return response.json();
}

function showSquare({ height, rows }) {
  byId("square-note").textContent = rows.length ? `block ${height}, ${rows.length / 2} wide; parity below` : "no block yet";
  byId("rows").setAttribute("viewBox", `0 0 1 ${rows.length || 1}`);
  byId("rows").replaceChildren(...rows.map((kind, y) => shape("rect", { y, width: 1, height: rows.length > 128 ? 1 : 0.7, class: kind })));
  byId("legend").replaceChildren(
    ...Object.entries(rowKinds).map(([kind, label]) => element("li", `${rows.filter((row) => row === kind).length} ${label}`, kind)),
  );
}

function showPlots(history) {
  const ratio = (above, below) =>
    history.map((_, i) => {
      const recent = history.slice(Math.max(i + 1 - smoothedBlocks, 0), i + 1);
      const sum = (key) => recent.reduce((total, point) => total + point[key], 0);
      return sum(above) / sum(below);
    });
  plot("time", history.map((point) => point.seconds), (seconds) => `${round(seconds)} s`);
  plot("throughput", ratio("bytes", "seconds"), (rate) => `${size(rate)}/s`);
  plot("cost", ratio("received", "bytes"), (times) => `${round(times)}×`);
}

function showState(state) {
  document.title = `${state.moniker} · Rowcast`;
  for (const id of ["chain", "moniker", "height", "round", "step"]) byId(id).textContent = state[id];
  byId("pending").textContent = state.pendingTxs.toLocaleString("en");
  showSquare(state.square);
  showPlots(state.history);
  const vote = (kind) => element("td", { block: "● block", nil: "○ nil", none: "–" }[kind], kind);
  fillTable("validators", state.validators.map((v) => [
    element("td", v.name + (v.proposes ? " ◂" : ""), v.proposes ? "proposes" : ""),
    abridged(v.address), v.power, vote(v.prevote), vote(v.precommit), vote(v.last),
  ]));
  fillTable("peers", state.peers.map((p) => [abridged(p.id, true), p.height, p.round, p.step, p.prevotes, p.precommits]), "no peers");
}

const shown = { height: "", at: -Infinity };

// showBlock shows the height in the address, or else follows the chain.
async function showBlock(latest) {
  const chosen = location.hash.slice(1), height = chosen || String(latest);
  if (height === shown.height || (!chosen && performance.now() - shown.at < latestBlockMs)) return;
  Object.assign(shown, { height, at: performance.now() });
  if (document.activeElement !== byId("choice")) byId("choice").value = chosen;
  let block = { txs: [], namespaces: [] }, note;
  try {
    block = await fetchJSON(`block?height=${encodeURIComponent(height)}`);
    const listed = block.txs.length < block.txCount ? `, the first ${block.txs.length} shown` : "";
    note = `${block.height} · ${block.hash} · ${new Date(block.time).toLocaleString()} · transactions: ${block.txCount}${listed}`;
  } catch (error) {
    note = error.message;
  }
  byId("block-note").textContent = note;
  fillTable("txs", block.txs.map((tx) => [abridged(tx.hash), size(tx.bytes), tx.preview]), "no transactions");
  fillTable("namespaces", block.namespaces.map((ns) => [ns.id, ns.blobs, size(ns.bytes)]), "no blobs");
}

let stripsAt = -Infinity;

async function refreshStrips() {
  if (performance.now() - stripsAt < stripsMs) return;
  stripsAt = performance.now();
  showStrips(await fetchJSON("uptime"));
}

function showHealth(text) {
  Object.assign(byId("health"), { textContent: text, className: text === "live" ? "live" : "" });
}

async function refresh() {
  let pause = document.hidden ? retryMs : pollMs;
  try {
    const state = await fetchJSON("state");
    showState(state);
    showHealth(state.stalled ? "not committing" : state.catchingUp ? "catching up" : "live");
    byId("stalled").textContent = state.stalled;
    await refreshStrips();
    await showBlock(state.height - 1);
  } catch {
    showHealth("no answer from the node");
    pause = retryMs;
  }
  setTimeout(refresh, pause);
}

byId("choice").addEventListener("change", (event) => (location.hash = event.target.value.trim()));
refresh();
