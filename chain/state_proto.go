package chain

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/rowcast/rowcast/chain/pb"
)

// ToProto returns the state's message.
func (s State) ToProto() *pb.State {
	return &pb.State{
		ChainId:         s.ChainID,
		InitialHeight:   s.InitialHeight,
		LastHeight:      s.LastHeight,
		LastBlockId:     s.LastBlockID.ToProto(),
		LastSeconds:     s.LastTime.Unix(),
		LastNanos:       uint32(s.LastTime.Nanosecond()),
		LastValidators:  s.LastValidators.ToProto(),
		Validators:      s.Validators.ToProto(),
		NextValidators:  s.NextValidators.ToProto(),
		Params:          s.Params.ToProto(),
		AppHash:         s.AppHash,
		LastResultsHash: bytes.Clone(s.LastResultsHash[:]),
	}
}

// StateFromProto returns the well-formed state in p.
func StateFromProto(p *pb.State) (State, error) {
	if p == nil {
		return State{}, errors.New("state is missing")
	}
	var d decoder
	optionalSet := func(p *pb.ValidatorSet) *ValidatorSet {
		if p == nil {
			return nil
		}
		vals, err := ValidatorSetFromProto(p)
		d.check(err)
		return vals
	}
	params, err := ParamsFromProto(p.Params)
	d.check(err)
	s := State{
		ChainID:         p.ChainId,
		InitialHeight:   p.InitialHeight,
		LastHeight:      p.LastHeight,
		LastBlockID:     d.blockID(p.LastBlockId),
		LastTime:        d.time("last time", p.LastSeconds, p.LastNanos),
		LastValidators:  optionalSet(p.LastValidators),
		Validators:      optionalSet(p.Validators),
		NextValidators:  optionalSet(p.NextValidators),
		Params:          params,
		AppHash:         p.AppHash,
		LastResultsHash: d.hash("last results hash", p.LastResultsHash),
	}
	if d.check(s.validate()); d.err != nil {
		return State{}, fmt.Errorf("state: %w", d.err)
	}
	return s, nil
}

func (s State) validate() error {
	switch started := s.LastHeight != 0; {
	case started && s.LastHeight < s.InitialHeight:
		return fmt.Errorf("last height %d is before the initial height %d", s.LastHeight, s.InitialHeight)
	case started && (s.LastValidators == nil || s.Validators == nil), (s.Validators == nil) != (s.NextValidators == nil):
		return errors.New("a validator set is missing")
	}
	return cmp.Or(validateChainID(s.ChainID), validateInitialHeight(s.InitialHeight), validateAppHash(s.AppHash))
}
