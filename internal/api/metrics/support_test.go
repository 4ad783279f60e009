package metrics

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/consensus"
	"github.com/rowcast/rowcast/internal/api/uptime"
	"github.com/rowcast/rowcast/internal/app/executor"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

// rig tells metrics of a chain, as the node of its strongest validator would.
type rig struct {
	*Metrics
	tb       testing.TB
	chain    *chaintest.Chain
	record   *uptime.Record
	snapshot Snapshot
	round    int32
}

func newRig(tb testing.TB, namespace string, powers ...int64) *rig {
	c := chaintest.New(tb, powers...)
	r := &rig{Metrics: New(c.State.ChainID, namespace), tb: tb, chain: c, record: uptime.Load(nil, 0, new(c.State.Validators.At(0).Address))}
	r.Show(c.State, nil, func() Snapshot {
		s := r.snapshot
		s.State, s.Uptime = c.State, r.record.View()
		return s
	})
	return r
}

func (r *rig) event(e consensus.Event) {
	e.Height, e.Round = r.chain.State.Height(), r.round
	r.OnEvent(e)
}

func (r *rig) step(name string) { r.event(consensus.Event{Kind: "NewRoundStep", Step: name}) }

// propose begins a round whose proposer is the validator at index, and returns the proposal's time.
func (r *rig) propose(round int32, index int) time.Time {
	r.round = round
	r.event(consensus.Event{Kind: "NewRound", Proposer: r.chain.State.Validators.At(index).Address})
	r.step("Propose")
	at := time.Now()
	r.event(consensus.Event{Kind: "CompleteProposal", ProposalTime: at})
	return at
}

func (r *rig) vote(t chain.VoteType, index int, at time.Time) {
	r.event(consensus.Event{Kind: "Vote", Vote: &chain.Vote{Type: t, Height: r.chain.State.Height(), Round: r.round, ValidatorIndex: int32(index), Timestamp: at}})
}

// commit executes a block, in whose commit this node has the flag.
func (r *rig) commit(own chain.SigFlag, isSynced bool, updates ...chain.ValidatorUpdate) {
	block, _ := r.chain.Block([]byte("a"), []byte("b"))
	commit := r.chain.Commit(r.round, block.ID())
	commit.Signatures[0].Flag = own
	r.chain.Apply(block, commit, chain.Outcome{ValidatorUpdates: updates})
	r.record.OnCommit(block.Head, r.chain.State.LastValidators)
	results := &abci.ResponseFinalizeBlock{ValidatorUpdates: make([]abci.ValidatorUpdate, len(updates))}
	r.OnCommit(executor.Committed{Block: block, Commit: commit, Results: results, State: r.chain.State}, 500, isSynced)
	r.round = 0
}

// scrape returns each series' value. Their names lose the chain_id.
func (r *rig) scrape() map[string]float64 {
	w := httptest.NewRecorder()
	r.Handler().ServeHTTP(w, httptest.NewRequest(http.MethodGet, Path, nil))
	if w.Code != http.StatusOK {
		r.tb.Fatal(w.Body)
	}
	id := `chain_id="` + r.chain.State.ChainID + `"`
	values := map[string]float64{}
	for line := range strings.Lines(strings.NewReplacer("{"+id+"}", "", id+",", "").Replace(w.Body.String())) {
		if i := strings.LastIndexByte(line, ' '); line[0] != '#' {
			values[line[:i]], _ = strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
		}
	}
	return values
}

const absent = -1

func (r *rig) expect(want map[string]float64) {
	r.tb.Helper()
	values := r.scrape()
	for series, value := range want {
		got, ok := values[series]
		if !ok {
			got = absent
		}
		if got != value {
			r.tb.Errorf("%s is %v, want %v (%d is absent)", series, got, value, absent)
		}
	}
}
