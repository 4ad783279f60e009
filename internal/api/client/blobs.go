package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/api/rpc"
	"github.com/rowcast/rowcast/internal/comet"
	"github.com/rowcast/rowcast/rowset"
)

const validatorsPerPage = 100

// TxLimits tells how large a transaction the node takes.
func (c *Client) TxLimits(ctx context.Context) (*rpc.TxLimits, error) {
	return call[rpc.TxLimits](ctx, c, "tx_limits", struct{}{})
}

// TxStatus tells what became of a transaction.
func (c *Client) TxStatus(ctx context.Context, hash chain.Hash) (*rpc.TxStatus, error) {
	return call[rpc.TxStatus](ctx, c, "tx_status", struct {
		Hash string `json:"hash"`
	}{hash.String()})
}

type blockParams struct {
	Height    int64             `json:"height,string"`
	Page      int               `json:"page,omitempty"`
	PerPage   int               `json:"per_page,omitempty"`
	Namespace cmtbytes.HexBytes `json:"namespace,omitempty"`
}

// Blobs returns all the blobs of a namespace at a height, and the hash of the
// block that they are proved to be in. The block is signed by the validators
// that it names, but only the caller can know that the hash is the chain's.
func (c *Client) Blobs(ctx context.Context, height int64, ns rowset.Namespace) ([]rowset.Blob, chain.Hash, error) {
	header, err := c.signedHeader(ctx, height)
	if err != nil {
		return nil, chain.Hash{}, err
	}
	result, err := call[rpc.Proof](ctx, c, "namespace_proof", blockParams{Height: height, Namespace: ns[:]})
	if err != nil {
		return nil, chain.Hash{}, err
	}
	blobs, err := rowset.VerifyNamespace(chain.Hash(header.DataHash), ns, result.Proof)
	if err != nil {
		return nil, chain.Hash{}, c.falseAnswer(err)
	}
	return blobs, chain.Hash(header.Hash()), nil
}

func (c *Client) falseAnswer(cause error) error {
	return fmt.Errorf("the answer of %s does not verify: %w", c.name, cause)
}

// signedHeader checks the header's hash and its commit.
func (c *Client) signedHeader(ctx context.Context, height int64) (*types.Header, error) {
	signed, err := call[coretypes.ResultCommit](ctx, c, "commit", blockParams{Height: height})
	if err != nil {
		return nil, err
	}
	header := signed.Header
	if header == nil || header.Height != height || len(header.DataHash) != len(chain.Hash{}) {
		return nil, c.falseAnswer(fmt.Errorf("it has no header for height %d", height))
	}
	if err := signed.ValidateBasic(header.ChainID); err != nil {
		return nil, c.falseAnswer(err)
	}
	set, err := c.validators(ctx, height)
	if err != nil {
		return nil, err
	}
	if hash := set.Hash(); !bytes.Equal(hash[:], header.ValidatorsHash) {
		return nil, c.falseAnswer(errors.New("the validators are not those that the header names"))
	}
	if err := comet.ValidatorSet(set).VerifyCommit(header.ChainID, signed.Commit.BlockID, height, signed.Commit); err != nil {
		return nil, c.falseAnswer(err)
	}
	return header, nil
}

func (c *Client) validators(ctx context.Context, height int64) (*chain.ValidatorSet, error) {
	var members []chain.ValidatorUpdate
	for page := 1; page <= chain.MaxValidators/validatorsPerPage; page++ {
		result, err := call[coretypes.ResultValidators](ctx, c, "validators", blockParams{Height: height, Page: page, PerPage: validatorsPerPage})
		if err != nil {
			return nil, err
		}
		for _, v := range result.Validators {
			if v == nil || v.PubKey == nil || len(v.PubKey.Bytes()) != len(chain.PubKey{}) {
				return nil, c.falseAnswer(errors.New("a validator has no Ed25519 key"))
			}
			members = append(members, chain.ValidatorUpdate{PubKey: chain.PubKey(v.PubKey.Bytes()), Power: v.VotingPower})
		}
		if len(members) >= min(result.Total, chain.MaxValidators) {
			break
		}
	}
	set, err := chain.NewValidatorSet(members)
	if err != nil {
		return nil, c.falseAnswer(err)
	}
	return set, nil
}
