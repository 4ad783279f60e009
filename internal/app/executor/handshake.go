package executor

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/version"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/comet/authority"
)

// Handshake brings the application and the state up to the last decided block,
// and gives that state. Neither the mempool nor OnCommit hears of the blocks
// that it replays. A Halt on the way is no error.
func (e *Executor) Handshake(ctx context.Context) (chain.State, error) {
	if e.genesisHash == (chain.Hash{}) {
		e.genesisHash = e.genesis.Hash()
	}
	if err := e.store.BindGenesis(e.genesisHash); err != nil {
		return chain.State{}, err
	}
	state, err := e.store.State()
	if err != nil && !errors.Is(err, datastore.ErrNotFound) {
		return chain.State{}, err
	}
	info, err := e.query.Info(ctx, &abci.RequestInfo{
		Version:      version.TMCoreSemVer,
		BlockVersion: chain.BlockVersion,
		P2PVersion:   version.P2PProtocol,
		AbciVersion:  version.ABCIVersion,
	})
	if err != nil {
		return chain.State{}, err
	}
	if info.LastBlockHeight == state.Height() {
		if state, err = e.redo(state, info.LastBlockAppHash); err != nil {
			return chain.State{}, err
		}
	}
	if err := e.checkHeights(info.LastBlockHeight, state.LastHeight); err != nil {
		return chain.State{}, err
	}

	appHash := info.LastBlockAppHash
	if info.LastBlockHeight == 0 {
		initial, err := e.initChain(ctx, info.AppVersion)
		if err != nil {
			return chain.State{}, err
		}
		appHash = initial.AppHash
		if state.LastHeight == 0 {
			state = initial
			if err := e.store.SaveState(state, nil); err != nil {
				return chain.State{}, err
			}
		}
	}
	if state, err = e.replay(ctx, state, info.LastBlockHeight, appHash); err != nil {
		return chain.State{}, err
	}
	e.state.Store(&state)
	return state, nil
}

// checkHeights refuses what no crash could have left behind.
func (e *Executor) checkHeights(app, state int64) error {
	initial, base, decided := e.genesis.InitialHeight, e.store.Base(), e.store.Height()
	switch {
	case app < 0 || app > 0 && app < initial:
		return fmt.Errorf("the application reports height %d, but this chain starts at height %d", app, initial)
	case app > state:
		return fmt.Errorf("the application is at height %d, ahead of the node at height %d: "+
			"roll the application back to height %[2]d, or reset it so that the node can replay its blocks, or restore a later data/store, keeping data/sign_state as it is", app, state)
	case state > decided:
		return fmt.Errorf("the datastore is damaged: it has the state after height %d, but blocks only up to %d", state, decided)
	case base > max(app+1, initial):
		return fmt.Errorf("the application is at height %d, but the node has pruned the blocks below height %d and cannot replay them: "+
			"restore the application's data to height %d or later, or move data/store away to sync afresh, keeping data/sign_state as it is", app, base, base-1)
	}
	return nil
}

// initChain gives the state before the first block: the genesis, overruled by
// whatever the application says.
func (e *Executor) initChain(ctx context.Context, appVersion uint64) (chain.State, error) {
	genesis := *e.genesis
	genesis.AppState = nil // it has no part in the state, and is slow to check
	if first, err := e.store.Params(genesis.InitialHeight); err == nil && first.Authority == nil && e.store.Height() > 0 {
		genesis.Params.Authority = nil // the chain began under a release that ignored it, and the app hash depends on that
	}
	state, err := chain.NewState(&genesis)
	if err != nil {
		return chain.State{}, fmt.Errorf("genesis: %w", err)
	}
	if size := len(e.genesis.AppState); size > 0 {
		e.log.Info("waiting for InitChain, in which the application loads the genesis", "app_state_bytes", size)
	}
	beside := authority.Exchange{Sent: state.Params.Authority}
	resp, err := e.app.InitChain(authority.Beside(ctx, &beside), &abci.RequestInitChain{
		Time:            e.genesis.Time,
		ChainId:         state.ChainID,
		ConsensusParams: abciParams(state.Params),
		Validators:      abciValidators(state.Validators),
		AppStateBytes:   e.genesis.AppState,
		InitialHeight:   state.InitialHeight,
	})
	if err != nil {
		return chain.State{}, err
	}
	if state, err = initialState(genesis, appVersion, resp, cmp.Or(beside.Received, authority.Of(resp.ConsensusParams))); err != nil {
		return chain.State{}, fmt.Errorf("the application's answer to InitChain is invalid: %w", err)
	}
	return state, nil
}

// initialState amends a copy of the genesis, so that the application's answer
// passes the same checks.
func initialState(g chain.Genesis, appVersion uint64, resp *abci.ResponseInitChain, newAuthority *string) (chain.State, error) {
	if len(resp.AppHash) > 0 {
		g.AppHash = bytes.Clone(resp.AppHash)
	}
	g.Params.AppVersion = cmp.Or(appVersion, g.Params.AppVersion)
	g.Params = updatedParams(g.Params, resp.ConsensusParams, newAuthority)
	updates, err := validatorUpdates(resp.Validators)
	if err != nil {
		return chain.State{}, err
	}
	if len(updates) > 0 {
		g.Validators = make([]chain.GenesisValidator, len(updates))
		for i, u := range updates {
			g.Validators[i] = chain.GenesisValidator{PubKey: u.PubKey, Power: u.Power}
		}
	}
	if len(g.Validators) == 0 {
		return chain.State{}, errors.New("it has no validators, and neither has the genesis")
	}
	return chain.NewState(&g)
}
