package main

import "time"

// The most bytes that squares of some widths hold.
const (
	fullWidth64  = 478*64*64 - 4
	fullWidth128 = 478*128*128 - 4

	largeTx, smallTx = 32_000, 250
)

// scenario is one kind of work, and which of its figures are shown.
type scenario struct {
	name, title string
	needsRoot   bool
	measure     measurer
	rows        []row // the first is charted, if several engines have it
}

// row is a figure, with at most one target.
type row struct {
	figure  string
	isCost  bool    // less is better
	ratio   float64 // how many times better than the better CometBFT
	outside float64 // the bound that the figure itself should be on the good side of
}

func scenarios() []scenario {
	shaped := func(megabits, blockBytes int, gossip bool) measurer {
		return inTurn(plan{validators: 8, blockBytes: blockBytes, gossip: gossip, link: &link{megabits: megabits}},
			steady(load{txBytes: largeTx, backlog: 2 * blockBytes}))
	}
	counted := func(txBytes, rate int) measurer {
		return rowcastOnly(inTurn(plan{validators: 8, blockBytes: fullWidth128, gossip: true, interval: time.Second, link: &link{100, true}},
			steady(load{txBytes: txBytes, rate: rate})))
	}
	const mebibyteBlocks = 1<<20 + 40_000
	return []scenario{
		{"25mbit", "8 validators, 25 Mbit/s, a full k = 64, mempool gossip off", true, shaped(25, fullWidth64, false), []row{
			{figure: heightsPerSecond, ratio: 4}, {figure: blockMiB},
			{figure: received, isCost: true, outside: 1.2}, {figure: proposerSent, isCost: true, outside: 1.5},
		}},
		{"spill", "The same, with blocks that just spill into k = 128", true, shaped(25, fullWidth64+100_000, false), []row{
			{figure: heightsPerSecond}, {figure: blockMiB}, {figure: received, isCost: true}, {figure: proposerSent, isCost: true},
		}},
		{"100mbit", "8 validators, 100 Mbit/s, a full k = 128, mempool gossip off", true, shaped(100, fullWidth128, false), []row{
			{figure: megabytes, ratio: 3.5}, {figure: blockMiB}, {figure: received, isCost: true},
		}},
		{"gossip", "8 validators, 100 Mbit/s, mempool gossip on", true, shaped(100, fullWidth128, true), []row{
			{figure: megabytes, ratio: 6}, {figure: received, isCost: true},
		}},
		{"bytes-large", "8 validators, a block a second, 32 KB transactions at 0.75 MB/s", true, counted(largeTx, 750_000), []row{
			{figure: received, isCost: true, outside: 1.4}, {figure: blockGossip, isCost: true, outside: 0.1}, {figure: megabytes},
		}},
		{"bytes-small", "8 validators, a block a second, 2,000 transactions of 250 bytes a second", true, counted(smallTx, 2000*smallTx), []row{
			{figure: received, isCost: true, outside: 1.8}, {figure: blockGossip, isCost: true, outside: 0.1}, {figure: txsPerSecond},
		}},
		{"cold", "8 validators, 100 Mbit/s, a full k = 128 of 250-byte transactions that only the proposer holds", true,
			hintsCost(plan{validators: 8, blockBytes: fullWidth128, interval: 200 * time.Millisecond, link: &link{megabits: 100}}), []row{
				{figure: hintedBytes, isCost: true, outside: 1.05}, {figure: hintedTime, isCost: true, outside: 1.1}, {figure: plainTime},
			},
		},
		{"small", "4 validators on loopback, 250-byte transactions, a full k = 64", false,
			inTurn(plan{validators: 4, blockBytes: fullWidth64, gossip: true}, steady(load{txBytes: smallTx, backlog: 20_000 * smallTx})),
			[]row{{figure: txsPerSecond, ratio: 4}, {figure: peakMemory, isCost: true, ratio: 1}},
		},
		{"light", "4 validators on loopback, light load", false,
			inTurn(plan{validators: 4, blockBytes: fullWidth128, gossip: true, eager: true}, light),
			[]row{{figure: heightsPerSecond, ratio: 2}, {figure: commitLatency, isCost: true, ratio: 2}},
		},
		{"sync-empty", "Blocksync of 3,000 empty blocks from 4 peers", false,
			inTurn(plan{validators: 4, newcomers: 1, blockBytes: fullWidth128, eager: true}, catchUp(3000, load{})),
			[]row{{figure: syncedBlocks, ratio: 10}, {figure: firstBlock, isCost: true, outside: 0.5}},
		},
		{"sync-full", "Blocksync of 500 blocks of 1 MiB from 4 peers", false,
			inTurn(plan{validators: 4, newcomers: 1, blockBytes: mebibyteBlocks}, catchUp(500, load{txBytes: largeTx, backlog: 3 << 20})),
			[]row{{figure: syncedMegabytes, ratio: 3}},
		},
		{"huge", "4 validators on loopback, k = 512, mempool gossip off", false,
			rowcastOnly(inTurn(plan{validators: 4, blockBytes: 96 << 20, interval: 3 * time.Second, allCores: true}, steady(load{txBytes: 1 << 20, backlog: 96 << 20}))),
			[]row{{figure: blockMiB, outside: 95}, {figure: peakMemory, isCost: true, outside: 1536}, {figure: megabytes}},
		},
		{"square", "A square of k = 128", false, measureSquare, []row{
			{figure: "Reference, ms"}, {figure: "Extend, ms"}, {figure: "Rebuild, ms"},
			{figure: "Reference ÷ Extend", outside: 6}, {figure: "Reference ÷ Rebuild", outside: 5},
		}},
		{"wide", "100 nodes in virtual time, a full k = 128, cold mempools", false, simulated("./consensus", "TestWideArea", "wide-area"), []row{
			{figure: "seconds to the last node", isCost: true, outside: 2},
			{figure: "rows per row needed, mean", isCost: true, outside: 1.15},
			{figure: "rows per row needed, worst node", isCost: true},
			{figure: "a third withholding: seconds to the last node", isCost: true, outside: 3},
			{figure: "a third withholding: rows per row needed, mean", isCost: true, outside: 1.3},
			{figure: "a third withholding: rows per row needed, worst node", isCost: true},
		}},
		{"projection", "A projection of the same, by the simulator", false, simulated("./consensus/internal/sim", "TestProjection", "projection"), []row{
			{figure: "100 nodes: seconds to the last node"}, {figure: "100 nodes: rows per row needed, mean"},
			{figure: "1000 nodes: seconds to the last node"}, {figure: "1000 nodes: rows per row needed, mean"},
		}},
	}
}
