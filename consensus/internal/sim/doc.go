// Package sim is a deterministic simulator for consensus. It is made of tests.
//
// Each node is the production replica, with the real signer, log, evidence pool,
// row sets and blocksync checks, on a virtual clock and network and a disk that
// tears unsynced writes. One seed chooses everything, so a failure replays exactly:
//
//	go test ./consensus/internal/sim -run Seeds -first 1234 -seeds 1 -trace
//
// Start with scenario_test.go, which is one run. The other files are:
//
//	world, network              time, chance and links
//	plan, cast                  the chain and the nodes that a seed chooses
//	node, process, lane         a machine, and one life of it in the engine's place
//	app, blocksync, disk,
//	mempool, signer, store      a node's parts
//	chaos, faults_*, operator   what befalls honest nodes, and how it ends
//	attacker, forgery,
//	misbehave_*                 what faulty nodes do
//	judge, judge_*              what must hold
//	script, script_*            cases that are played by hand
//	projection                  a full square over many weightless nodes
package sim
