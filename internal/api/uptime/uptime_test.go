package uptime

import (
	"reflect"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/datastore"
	"github.com/rowcast/rowcast/internal/testkit/chaintest"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func address(key int) chain.Address { return chaintest.Key(key).PubKey().Address() }

// rig is a chain, its store, and the record of key 0.
type rig struct {
	*chaintest.Chain
	tb     testing.TB
	store  *datastore.Store
	record *Record
}

func newRig(tb testing.TB, powers ...int64) *rig {
	store, err := datastore.Open("store", datastore.Options{FS: vfs.NewMem()})
	must(tb, err)
	tb.Cleanup(func() { must(tb, store.Close()) })
	genesis := chaintest.Genesis(powers...)
	genesis.InitialHeight = 11
	r := &rig{Chain: chaintest.FromGenesis(tb, genesis), tb: tb, store: store}
	must(tb, store.SaveState(r.State, nil))
	r.record = r.load()
	return r
}

func (r *rig) load() *Record { return Load(r.store, r.State.LastHeight, new(address(0))) }

// next decides a block, which all sign but the keys in odd.
func (r *rig) next(odd map[int]chain.SigFlag, updates ...chain.ValidatorUpdate) *chain.Block {
	block, rows := r.Block()
	commit := r.Commit(0, block.ID())
	must(r.tb, r.store.SaveBlock(block, rows.DataRows()))
	must(r.tb, r.store.SaveCommit(commit)) // this node saw all sign, which must not count
	agreed := *commit
	agreed.Signatures = slices.Clone(commit.Signatures)
	for key, flag := range odd {
		i, _ := r.State.Validators.IndexOf(address(key))
		if agreed.Signatures[i].Flag = flag; flag == chain.SigAbsent {
			agreed.Signatures[i] = chain.CommitSig{Flag: flag}
		}
	}
	r.Apply(block, &agreed, chain.Outcome{ResultsHash: chain.ResultsHash(nil), ValidatorUpdates: updates})
	must(r.tb, r.store.SaveState(r.State, []byte{}, block.Evidence...))
	r.record.OnCommit(block.Head, r.State.LastValidators)
	return block
}

func (r *rig) expectVotes(v View, key int, want string) {
	r.tb.Helper()
	var got []byte
	for _, mark := range v.Strip(address(key)) {
		got = append(got, "-msn"[mark.Vote])
	}
	if string(got) != want {
		r.tb.Errorf("key %d has %q, want %q", key, got, want)
	}
}

func TestStripsFollowAddressesThroughChangesOfTheSetAndARestart(t *testing.T) {
	r := newRig(t, 1, 20, 30, 40)
	r.next(nil, chain.ValidatorUpdate{PubKey: chaintest.Key(4).PubKey(), Power: 50}, chain.ValidatorUpdate{PubKey: chaintest.Key(1).PubKey()})
	r.next(map[int]chain.SigFlag{1: chain.SigAbsent})
	r.next(map[int]chain.SigFlag{0: chain.SigNil}) // the first of the new set, whose order differs
	proposer := r.next(nil).Header.ProposerAddress
	r.next(map[int]chain.SigFlag{0: chain.SigAbsent, 2: chain.SigAbsent})
	r.next(map[int]chain.SigFlag{3: chain.SigAbsent}) // no block carries this commit yet

	live, loaded := r.record.View(), r.load().View()
	for _, v := range []View{live, loaded} {
		for key, want := range []string{"ssnsm", "sm---", "ssssm", "sssss", "--sss"} {
			r.expectVotes(v, key, want)
		}
		if first, last := v.Heights(); first != 11 || last != 15 || v.LastSigned != 14 || v.Missing != (Group{2, 31}) {
			t.Errorf("heights %d to %d, last signed %d, missing %v", first, last, v.LastSigned, v.Missing)
		}
		for key := range 5 {
			if got := v.Strip(address(key))[3].Proposed; got != (address(key) == proposer) {
				t.Errorf("key %d proposed the fourth block: %v", key, got)
			}
		}
		if got := v.Tally(address(0)); got != (Tally{Blocks: 5, Signed: 3, Nil: 1, Missed: 1, Proposed: 1}) || got.Percent() != 80 {
			t.Errorf("tally %+v, %d%%", got, got.Percent())
		}
		if left := v.Departed(r.State.Validators); len(left) != 1 || left[0].Address != address(1) {
			t.Errorf("departed: %v", left)
		}
	}
	if live.Missed != 1 || live.Nil != 1 || loaded.Missed != 0 || loaded.Nil != 0 {
		t.Errorf("since the start: %d and %d, and after a restart %d and %d", live.Missed, live.Nil, loaded.Missed, loaded.Nil)
	}

	r.record = r.load()
	r.next(nil)
	r.expectVotes(r.record.View(), 3, "sssssm")
}

func TestTheWindowSlidesAndAPrunedStoreGivesWhatItHas(t *testing.T) {
	r := newRig(t, 1, 10)
	r.next(nil)
	r.next(map[int]chain.SigFlag{0: chain.SigAbsent})
	early := r.record.View()
	for range Window + 20 {
		r.next(map[int]chain.SigFlag{0: chain.SigAbsent})
	}
	r.expectVotes(early, 0, "s")
	live, loaded := r.record.View(), r.load().View()
	if got := live.Tally(address(0)); got.Missed != Window || live.Missed != Window+20 || live.LastSigned != 11 {
		t.Errorf("tally %+v, %d missed, last signed %d", got, live.Missed, live.LastSigned)
	}
	if !reflect.DeepEqual(live.Strip(address(1)), loaded.Strip(address(1))) {
		t.Errorf("after a restart %v, want %v", loaded.Strip(address(1)), live.Strip(address(1)))
	}
	must(t, r.store.Prune(t.Context(), r.State.LastHeight-3))
	r.expectVotes(r.load().View(), 0, "mmm")
}

func TestAnOffenderCountsOnceInTheBlockThatConvictsIt(t *testing.T) {
	r := newRig(t, 7, 5)
	first := r.DoubleVote(0, 0)
	r.next(nil)
	second := r.DoubleVote(0, 0)
	r.next(nil)
	r.Evidence = []*chain.Evidence{first, second}
	r.next(nil)
	if v := r.record.View(); v.Byzantine != (Group{1, 7}) || v.Offences != 2 {
		t.Errorf("%v, and %d offences", v.Byzantine, v.Offences)
	}
	r.next(nil)
	if v := r.record.View(); v.Byzantine != (Group{}) || v.Offences != 2 {
		t.Errorf("a block later %v, and %d offences", v.Byzantine, v.Offences)
	}
}

func Benchmark175Validators(b *testing.B) {
	r := newRig(b, slices.Repeat([]int64{10}, 175)...)
	var block *chain.Block
	for range Window + 1 {
		block = r.next(nil)
	}
	b.Run("height", func(b *testing.B) {
		for b.Loop() {
			r.record.OnCommit(block.Head, r.State.LastValidators)
		}
	})
	b.Run("start", func(b *testing.B) {
		for b.Loop() {
			r.load()
		}
	})
}
