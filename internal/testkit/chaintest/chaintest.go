// Package chaintest builds valid chains for tests, with real keys, signatures
// and squares. The same calls always give the same bytes.
package chaintest

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/rowset"
)

// ChainID is the id of the chains that [New] and [Genesis] make.
const ChainID = "test-chain"

// TB is what this package needs of a *testing.T, *testing.B or *rapid.T.
type TB interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Key returns the nth test key. Sets are sorted by power and address, so n is
// not a validator index; see [Chain.Keys].
func Key(n int) chain.PrivKey {
	return chain.PrivKeyFromSeed(sha256.Sum256(fmt.Appendf(nil, "key %d", n)))
}

// BlockID returns a well-formed id, different for each name, that no block has.
func BlockID(name string) chain.BlockID {
	return chain.BlockID{
		Hash: sha256.Sum256([]byte("block " + name)),
		Data: chain.DataID{Rows: 2, Root: sha256.Sum256([]byte("data " + name))},
	}
}

// Genesis returns a genesis in which Key(n) has powers[n]. Its time is the one
// at which a synctest bubble starts.
func Genesis(powers ...int64) *chain.Genesis {
	g := &chain.Genesis{
		Time:          time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC),
		ChainID:       ChainID,
		InitialHeight: 1,
		Params:        chain.DefaultParams(),
	}
	for n, power := range powers {
		g.Validators = append(g.Validators, chain.GenesisValidator{PubKey: Key(n).PubKey(), Power: power, Name: fmt.Sprint("node", n)})
	}
	return g
}

// Chain holds every validator's key. Its methods sign for, and build on, State.
type Chain struct {
	Genesis    *chain.Genesis
	State      chain.State
	Keys       []chain.PrivKey // by index in State.Validators
	LastCommit *chain.Commit   // of the last block, with any extensions; nil before the first
	Codec      *rowset.Codec
	Evidence   []*chain.Evidence // for the next block; emptied when the state moves

	tb      TB
	keyring map[chain.PubKey]chain.PrivKey // Key(0) to Key(len-1)
}

// New starts a chain from Genesis(powers...).
func New(tb TB, powers ...int64) *Chain {
	tb.Helper()
	return FromGenesis(tb, Genesis(powers...))
}

// FromGenesis starts a chain from g, whose validators must have keys from [Key].
func FromGenesis(tb TB, g *chain.Genesis) *Chain {
	tb.Helper()
	state, err := chain.NewState(g)
	if err != nil {
		tb.Fatalf("chaintest: %v", err)
	}
	if state.Validators == nil {
		tb.Fatalf("chaintest: the genesis has no validators")
	}
	c := &Chain{Genesis: g, Codec: rowset.NewCodec(rowset.WithFormat(g.Params.Format)), tb: tb, keyring: make(map[chain.PubKey]chain.PrivKey)}
	c.SetState(state, nil)
	return c
}

// SetState moves the chain to a state made elsewhere, as by a real application.
func (c *Chain) SetState(state chain.State, lastCommit *chain.Commit) {
	c.tb.Helper()
	c.State, c.LastCommit, c.Evidence = state, lastCommit, nil
	c.Keys = make([]chain.PrivKey, state.Validators.Len())
	for i := range c.Keys {
		c.Keys[i] = c.keyFor(state.Validators.At(i).PubKey)
	}
}

func (c *Chain) keyFor(pub chain.PubKey) chain.PrivKey {
	c.tb.Helper()
	for {
		if key, ok := c.keyring[pub]; ok {
			return key
		}
		if len(c.keyring) == chain.MaxValidators {
			c.tb.Fatalf("chaintest: the key of validator %v is not a test key", pub.Address())
		}
		key := Key(len(c.keyring))
		c.keyring[key.PubKey()] = key
	}
}

// Proposer returns the index of the round's proposer.
func (c *Chain) Proposer(round int32) int {
	rotated := c.State.Validators
	for range round {
		rotated = rotated.Rotate(1)
	}
	index, _ := c.State.Validators.IndexOf(rotated.Proposer().Address)
	return index
}

// now is a second after the time of the block being decided.
func (c *Chain) now() time.Time { return c.State.BlockTime(c.LastCommit).Add(time.Second) }

// Proposal returns a proposal signed by the round's proposer.
func (c *Chain) Proposal(round, polRound int32, id chain.BlockID) *chain.Proposal {
	p := &chain.Proposal{Height: c.State.Height(), Round: round, POLRound: polRound, BlockID: id, Timestamp: c.now()}
	p.Signature = c.Keys[c.Proposer(round)].Sign(p.SignBytes(c.State.ChainID))
	return p
}

// Vote returns a signed vote of the validator at index, extended if it must be.
func (c *Chain) Vote(index int, t chain.VoteType, round int32, id chain.BlockID) *chain.Vote {
	v := &chain.Vote{
		Type:             t,
		Height:           c.State.Height(),
		Round:            round,
		BlockID:          id,
		Timestamp:        c.now(),
		ValidatorAddress: c.State.Validators.At(index).Address,
		ValidatorIndex:   int32(index),
	}
	if c.extends(v) {
		v.Extension = fmt.Appendf(nil, "extension %d", index)
	}
	return c.Sign(v)
}

// Sign signs v in place, after a test has changed it, and returns it.
func (c *Chain) Sign(v *chain.Vote) *chain.Vote {
	key := c.Keys[v.ValidatorIndex]
	v.Signature = key.Sign(v.SignBytes(c.State.ChainID))
	if c.extends(v) {
		signature := key.Sign(v.ExtensionSignBytes(c.State.ChainID))
		v.ExtensionSignature = signature[:]
	}
	return v
}

func (c *Chain) extends(v *chain.Vote) bool {
	return v.Type == chain.Precommit && !v.BlockID.IsZero() && c.State.Params.ExtensionsEnabled(v.Height)
}

// Commit returns a commit for id that every validator signed.
func (c *Chain) Commit(round int32, id chain.BlockID) *chain.Commit {
	c.tb.Helper()
	votes := chain.NewVoteSet(c.State.Height(), round, chain.Precommit, c.State.Validators)
	for i := range c.Keys {
		if _, _, err := votes.Add(c.Vote(i, chain.Precommit, round, id)); err != nil {
			c.tb.Fatalf("chaintest: %v", err)
		}
	}
	return votes.Commit()
}

// DoubleVote returns evidence that the validator at index prevoted both nil and
// a block in a round of the height being decided. Later blocks may have it.
func (c *Chain) DoubleVote(index int, round int32) *chain.Evidence {
	return &chain.Evidence{
		VoteA:            c.Vote(index, chain.Prevote, round, chain.BlockID{}),
		VoteB:            c.Vote(index, chain.Prevote, round, BlockID("other")),
		TotalVotingPower: c.State.Validators.TotalPower(),
		ValidatorPower:   c.State.Validators.At(index).Power,
		Timestamp:        c.State.BlockTime(c.LastCommit),
	}
}

// Block returns a next block, made by the proposer of round 0, and its complete
// row set. It does not advance the chain.
func (c *Chain) Block(txs ...[]byte) (*chain.Block, *rowset.RowSet) {
	c.tb.Helper()
	rows, err := c.Codec.Encode(txs)
	if err != nil {
		c.tb.Fatalf("chaintest: %v", err)
	}
	head := c.State.MakeHead(rows.Header(), c.LastCommit, c.Evidence, c.State.Validators.Proposer().Address)
	return &chain.Block{Head: head, Txs: txs}, rows
}

// Apply advances the chain past a decided block with the given outcome.
func (c *Chain) Apply(block *chain.Block, commit *chain.Commit, o chain.Outcome) {
	c.tb.Helper()
	state, err := c.State.Next(block.ID(), &block.Header, o)
	if err != nil {
		c.tb.Fatalf("chaintest: %v", err)
	}
	c.SetState(state, commit)
}

// Next makes a block, commits it in round 0 and advances the chain, as under an
// application that accepts every transaction and never changes its hash.
func (c *Chain) Next(txs ...[]byte) (*chain.Block, *rowset.RowSet, *chain.Commit) {
	c.tb.Helper()
	block, rows := c.Block(txs...)
	commit := c.Commit(0, block.ID())
	c.Apply(block, commit, chain.Outcome{
		AppHash:     c.State.AppHash,
		ResultsHash: chain.ResultsHash(make([]chain.TxResult, len(txs))),
	})
	return block, rows, commit
}
