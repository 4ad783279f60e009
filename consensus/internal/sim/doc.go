// Package sim is a deterministic simulator for consensus. It is made of tests.
//
// Each node is the production replica, with the real signer, log and row sets,
// on a virtual clock and network and a disk that loses unsynced writes. One seed
// chooses everything, so a failure replays exactly:
//
//	go test ./consensus/internal/sim -run Seeds -first 1234 -seeds 1 -trace
package sim
