package main

import (
	"slices"
	"strings"
	"time"
)

// The most bytes that squares of some widths hold.
const (
	fullWidth64  = 478*64*64 - 4
	fullWidth128 = 478*128*128 - 4

	largeTx, smallTx = 32_000, 250

	mebibyteBlocks = 1<<20 + 40_000
)

// scenario is one kind of work, and which of its figures are shown.
type scenario struct {
	name, title string
	needsRoot   bool
	measure     measurer
	rows        []row // the first is charted, if several engines have it
}

// runs is how many times it is measured by default, for the median.
func (s scenario) runs() int {
	if strings.HasPrefix(s.name, "wan-") {
		return 3
	}
	return 1
}

// row is a figure, with its targets.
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
		return rowcastOnly(inTurn(plan{validators: 8, blockBytes: fullWidth128, gossip: true, interval: time.Second, link: &link{megabits: 100, wholePackets: true}},
			steady(load{txBytes: txBytes, rate: rate})))
	}
	return slices.Concat(distantScenarios(), []scenario{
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
			inTurn(plan{validators: 4, newcomers: 1, blockBytes: fullWidth128, eager: true}, catchUp(3000, load{}, nil)),
			[]row{{figure: syncedBlocks, ratio: 10}, {figure: firstBlock, isCost: true, outside: 0.5}},
		},
		{"sync-full", "Blocksync of 500 blocks of 1 MiB from 4 peers", false,
			inTurn(plan{validators: 4, newcomers: 1, blockBytes: mebibyteBlocks}, catchUp(500, load{txBytes: largeTx, backlog: 3 << 20}, nil)),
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
			{figure: "seconds to the last node", isCost: true, outside: 1.7},
			{figure: "rows per row needed, mean", isCost: true, outside: 1.15},
			{figure: "rows per row needed, worst node", isCost: true},
			{figure: "a third withholding: seconds to the last node", isCost: true, outside: 3},
			{figure: "a third withholding: rows per row needed, mean", isCost: true, outside: 1.3},
			{figure: "a third withholding: rows per row needed, worst node", isCost: true},
		}},
		{"regions", "Validators of unequal power in five regions, by the simulator", false, simulated("./consensus/internal/sim", "TestRegions", "regions"), []row{
			{figure: "100 validators: ms of a height"}, {figure: "100 validators: the same with the strongest down"},
			{figure: "175 validators: ms of a height"}, {figure: "175 validators: the same with the strongest down"},
		}},
		{"projection", "A projection of the same, by the simulator", false, simulated("./consensus/internal/sim", "TestProjection", "projection"), []row{
			{figure: "100 nodes: seconds to the last node"}, {figure: "100 nodes: rows per row needed, mean"},
			{figure: "1000 nodes: seconds to the last node"}, {figure: "1000 nodes: rows per row needed, mean"},
		}},
	})
}

func distantScenarios() []scenario {
	const delay = 50 * time.Millisecond
	fast, slow := link{megabits: 100, delay: delay}, link{megabits: 25, delay: delay}
	lossy := slow
	lossy.loss = 0.005
	seven := func(l link, blockBytes int) plan {
		return plan{validators: 7, blockBytes: blockBytes, gossip: true, distant: true, link: &l}
	}
	outage := seven(fast, fullWidth128)
	outage.outage = true
	idle := load{txBytes: smallTx, probes: 10}
	small := func(perSecond int) measurer {
		return inTurn(seven(fast, fullWidth128), probed(load{txBytes: smallTx, rate: perSecond * smallTx, probes: 30}))
	}
	cost := func(figure string, target float64) row { return row{figure: figure, isCost: true, outside: target} }
	failed := row{figure: failedCommits}
	distant := []scenario{
		{"wan-idle", "7 validators, 50 ms one way, 100 Mbit/s, nearly idle", true, inTurn(seven(fast, fullWidth128), probed(idle)), []row{
			cost(meanHeight, 180), cost(commitLatency, 0), cost(slowCommit, 0), failed, {figure: txsPerSecond},
		}},
		{"wan-500", "The same links, 500 transactions of 250 bytes a second", true, small(500), []row{
			cost(meanHeight, 190), {figure: commitLatency, isCost: true, outside: 350, ratio: 1.4}, cost(slowCommit, 0), failed,
			{figure: txsPerSecond}, cost(received, 0),
		}},
		{"wan-2000", "The same links, 2,000 a second", true, small(2000), []row{
			cost(meanHeight, 200), cost(commitLatency, 380), cost(slowCommit, 0), failed, {figure: txsPerSecond}, cost(received, 0),
		}},
		{"wan-down", "The same links, nearly idle, one validator down", true, inTurn(outage, oneDown(idle)), []row{
			cost(meanHeight, 0), cost(healthyHeight, 0), cost(heightSlowdown, 1.25), cost(commitLatency, 0), cost(slowCommit, 800), failed,
			{figure: txsPerSecond},
		}},
		{"wan-loss", "7 validators, 50 ms one way, 25 Mbit/s, 0.5% loss, 32 KB transactions at 1 MB/s", true,
			inTurn(seven(lossy, fullWidth64), probed(load{txBytes: largeTx, rate: 1_000_000, probes: 10})), []row{
				cost(meanHeight, 500), cost(commitLatency, 0), cost(slowCommit, 1500), failed, {figure: megabytes}, cost(received, 0),
			},
		},
		{"wan-overload", "The same links with no loss, overloaded, a full k = 64", true,
			inTurn(seven(slow, fullWidth64), probed(load{txBytes: largeTx, backlog: 3 * fullWidth64, probes: 3})), []row{
				{figure: megabytes, outside: 2.9}, {figure: blockMiB}, cost(meanHeight, 0), cost(commitLatency, 0), cost(slowCommit, 0), failed,
				cost(received, 0),
			},
		},
		{"wan-sync", "Blocksync of 1 MiB blocks from 4 peers, 50 ms one way, 100 Mbit/s each", true,
			inTurn(plan{validators: 4, newcomers: 1, blockBytes: mebibyteBlocks, distant: true}, distantCatchUp(fast, load{txBytes: largeTx, backlog: 3 << 20})),
			[]row{{figure: syncedMegabytes}, {figure: uplinkShare, outside: 80}, cost(firstBlock, 0)},
		},
	}
	// Three runs of three engines are long, so the third runs only where a target is a ratio.
	for i, s := range distant {
		if !slices.ContainsFunc(s.rows, func(r row) bool { return r.ratio > 0 }) {
			distant[i].measure = without(s.measure, libp2pLabel)
		}
	}
	return distant
}
