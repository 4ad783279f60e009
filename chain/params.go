package chain

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rowcast/rowcast/chain/pb"
	"github.com/rowcast/rowcast/rowset"
)

// MaxBlockBytes is the largest value of [Params.MaxBytes].
const MaxBlockBytes = 100 << 20

// maxAuthorityBytes is CometBFT's limit.
const maxAuthorityBytes = 256

// What CometBFT sets aside from a block's bytes before it offers the rest to the
// application, but with Ed25519 signatures where it allows for ML-DSA-65's 3309 bytes.
// They guide only proposers and mempools: validation counts transactions alone.
const (
	reservedForFraming   = 11
	reservedForHeader    = 626
	reservedForCommit    = 94
	reservedForValidator = 111
)

// Params are the consensus parameters, which the application can change, all but
// Format.
type Params struct {
	MaxBytes int64 // -1 means MaxBlockBytes
	MaxGas   int64 // -1 means no limit

	EvidenceMaxAgeBlocks int64
	EvidenceMaxAge       time.Duration
	EvidenceMaxBytes     int64

	PubKeyTypes                []string // must include "ed25519", the only type a validator can have
	AppVersion                 uint64
	VoteExtensionsEnableHeight int64 // 0 means never

	// Authority means something only to the application, as to Cosmos SDK v0.54. It is nil until
	// the genesis or the application gives one, and an application can tell that from empty.
	Authority *string

	Format rowset.Format // of every square; "blobs": true in a genesis file means rowset.Blobs
}

// DefaultParams returns the parameters for a new chain. They are CometBFT's,
// except that a block is limited to what a square of width 128 holds, 7.47 MiB.
func DefaultParams() Params {
	p := cometDefaultParams()
	p.MaxBytes = int64(rowset.Capacity(128))
	return p
}

// cometDefaultParams fill the gaps in a genesis file, so they can never change.
func cometDefaultParams() Params {
	return Params{
		MaxBytes:             21 << 20,
		MaxGas:               -1,
		EvidenceMaxAgeBlocks: 100_000,
		EvidenceMaxAge:       48 * time.Hour,
		EvidenceMaxBytes:     1 << 20,
		PubKeyTypes:          []string{keyType},
	}
}

// Validate checks each parameter. Errors name it by its key in a genesis file.
func (p Params) Validate() error {
	switch {
	case p.MaxBytes != -1 && (p.MaxBytes < 1 || p.MaxBytes > MaxBlockBytes):
		return fmt.Errorf("block.max_bytes is %d, want -1 or 1 to %d", p.MaxBytes, MaxBlockBytes)
	case p.MaxGas < -1:
		return fmt.Errorf("block.max_gas is %d, want -1 or more", p.MaxGas)
	case p.EvidenceMaxAgeBlocks < 1:
		return fmt.Errorf("evidence.max_age_num_blocks is %d, want 1 or more", p.EvidenceMaxAgeBlocks)
	case p.EvidenceMaxAge < 1:
		return fmt.Errorf("evidence.max_age_duration is %d, want 1 or more", p.EvidenceMaxAge)
	case p.EvidenceMaxBytes < 0 || p.EvidenceMaxBytes > p.maxBytes():
		return fmt.Errorf("evidence.max_bytes is %d, want 0 to the block's %d", p.EvidenceMaxBytes, p.maxBytes())
	case !slices.Contains(p.PubKeyTypes, keyType):
		return fmt.Errorf("validator.pub_key_types is %q, but only %s is supported", p.PubKeyTypes, keyType)
	case slices.ContainsFunc(p.PubKeyTypes, func(name string) bool { return !printable(name) }):
		return fmt.Errorf("validator.pub_key_types %q has a character that is not printable", p.PubKeyTypes)
	case p.VoteExtensionsEnableHeight < 0:
		return fmt.Errorf("abci.vote_extensions_enable_height is %d, want 0 or more", p.VoteExtensionsEnableHeight)
	case p.Authority != nil && len(*p.Authority) > maxAuthorityBytes:
		return fmt.Errorf("authority.authority has %d bytes, want at most %d", len(*p.Authority), maxAuthorityBytes)
	case p.Format != rowset.Plain && p.Format != rowset.Blobs:
		return fmt.Errorf("the format of squares is %d, which is unknown", p.Format)
	}
	return nil
}

// ValidateChange checks that the block at height may replace p with next. The
// height at which vote extensions start can always be restated. Until it is
// reached it can also be cancelled, or set to any later height than this one.
func (p Params) ValidateChange(next Params, height int64) error {
	if err := next.Validate(); err != nil {
		return err
	}
	if next.Format != p.Format {
		return errors.New("blobs is set by the genesis, and cannot change")
	}
	switch from, to := p.VoteExtensionsEnableHeight, next.VoteExtensionsEnableHeight; {
	case from == to:
	case p.ExtensionsEnabled(height):
		return fmt.Errorf("abci.vote_extensions_enable_height cannot change to %d: extensions began at height %d", to, from)
	case next.ExtensionsEnabled(height):
		return fmt.Errorf("abci.vote_extensions_enable_height cannot change to %d: that is not after the current height %d", to, height)
	}
	return nil
}

// Hash returns the header's ConsensusHash, which covers MaxBytes and MaxGas only.
func (p Params) Hash() Hash {
	var b [24]byte
	return sha256.Sum256(appendVarint(appendVarint(b[:0], 1, p.MaxBytes), 2, p.MaxGas))
}

// ExtensionsEnabled reports whether precommits at height carry extensions.
func (p Params) ExtensionsEnabled(height int64) bool {
	return p.VoteExtensionsEnableHeight > 0 && height >= p.VoteExtensionsEnableHeight
}

func (p Params) maxBytes() int64 {
	if p.MaxBytes == -1 {
		return MaxBlockBytes
	}
	return p.MaxBytes
}

// MaxWidth returns the width of the largest square a block may have, which is
// the smallest that holds MaxBytes.
func (p Params) MaxWidth() int { return rowset.WidthFor(int(p.maxBytes())) }

// MaxTxBytes returns the room for transactions that the application is told of,
// or 0 if there is none. Applications measure a transaction as CometBFT does, at
// one byte more than [rowset.TxSize], so any list of plain transactions within the
// room fits the square. Blobs also take padding, which [Params.NewPacker] counts.
func (p Params) MaxTxBytes(evidenceBytes int64, validators int) int64 {
	reserved := reservedForFraming + reservedForHeader + reservedForCommit + reservedForValidator*int64(validators)
	return max(0, p.maxBytes()-reserved-evidenceBytes)
}

// NewPacker returns a packer for a block with the room that [Params.MaxTxBytes]
// gave. What it accepts passes the size limits of [State.ValidateBlock].
func (p Params) NewPacker(maxTxBytes int64) *rowset.Packer {
	return p.Format.NewPacker(p.MaxWidth(), int(maxTxBytes))
}

// CheckTxFits gives [rowset.ErrTooLarge] if no block with so many validators can
// hold tx, even alone.
func (p Params) CheckTxFits(tx []byte, validators int) error {
	const tagSize = 1 // which applications count
	if err := p.NewPacker(max(0, p.MaxTxBytes(0, validators)-tagSize)).Check(tx); err != nil {
		return fmt.Errorf("%w in a block, by the chain's block.max_bytes", err)
	}
	return nil
}

func formatWith(blobs bool) rowset.Format {
	if blobs {
		return rowset.Blobs
	}
	return rowset.Plain
}

// ToProto returns the parameters' message.
func (p Params) ToProto() *pb.Params {
	message := &pb.Params{
		MaxBytes:                   p.MaxBytes,
		MaxGas:                     p.MaxGas,
		EvidenceMaxAgeBlocks:       p.EvidenceMaxAgeBlocks,
		EvidenceMaxAgeNanos:        int64(p.EvidenceMaxAge),
		EvidenceMaxBytes:           p.EvidenceMaxBytes,
		PubKeyTypes:                p.PubKeyTypes,
		AppVersion:                 p.AppVersion,
		VoteExtensionsEnableHeight: p.VoteExtensionsEnableHeight,
		Blobs:                      p.Format == rowset.Blobs,
	}
	if p.Authority != nil {
		message.Authority = append([]byte{}, *p.Authority...) // never nil, which would mean absent
	}
	return message
}

// ParamsFromProto returns the valid parameters in p.
func ParamsFromProto(p *pb.Params) (Params, error) {
	if p == nil {
		return Params{}, errors.New("params are missing")
	}
	params := Params{
		MaxBytes:                   p.MaxBytes,
		MaxGas:                     p.MaxGas,
		EvidenceMaxAgeBlocks:       p.EvidenceMaxAgeBlocks,
		EvidenceMaxAge:             time.Duration(p.EvidenceMaxAgeNanos),
		EvidenceMaxBytes:           p.EvidenceMaxBytes,
		PubKeyTypes:                p.PubKeyTypes,
		AppVersion:                 p.AppVersion,
		VoteExtensionsEnableHeight: p.VoteExtensionsEnableHeight,
		Format:                     formatWith(p.Blobs),
	}
	if p.Authority != nil {
		params.Authority = new(string(p.Authority))
	}
	if err := params.Validate(); err != nil {
		return Params{}, fmt.Errorf("params: %w", err)
	}
	return params, nil
}
