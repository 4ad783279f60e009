// Package interop tests Rowcast against other people's software: CometBFT's
// clients and applications, CosmJS, the Cosmos SDK and an IBC relayer. Run it with
// `make interop`.
//
// It is a module of its own, to keep those dependencies out of Rowcast's. It
// imports nothing of Rowcast, and knows it only as a user does: by its command,
// its files and its ports.
package interop
