package executor

import (
	"log/slog"

	"github.com/rowcast/rowcast/chain"
)

// leastRoom is about one signed transfer.
const leastRoom = 512

// LacksRoom reports whether blocks are too small for ordinary transactions.
func LacksRoom(params chain.Params, validators int) bool {
	return params.MaxTxBytes(0, validators) < leastRoom
}

// WarnOfRoom says that they are.
func WarnOfRoom(log *slog.Logger, params chain.Params, validators int) {
	log.Warn("the chain's block.max_bytes leaves little or no room for transactions, beside the header and the validators' signatures",
		"max_bytes", params.MaxBytes, "validators", validators, "room", params.MaxTxBytes(0, validators))
}
