// Package chain defines what validators agree on: blocks, votes, commits,
// validator sets, the genesis, and the state that leads from one block to the
// next. It does no I/O and starts no goroutines.
//
// Hashes, sign bytes, proposer rotation and block time equal those of CometBFT
// v0.38, so its light client verifies Rowcast's headers. The one difference is
// in meaning: where CometBFT identifies a block's parts, a [BlockID] holds the
// number of rows and the data root of the block's square.
//
// Values are immutable once shared, and may share byte slices with the protobuf
// messages they were converted from or to. Checks come in three layers: a
// Validate method needs only the value, a [Verifier] checks signatures against
// a validator set, and [State.ValidateBlock] checks a block against the chain.
package chain
