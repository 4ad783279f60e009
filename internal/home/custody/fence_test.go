package custody

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/chain"
	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// sharedHome is one that CometBFT has made.
func sharedHome(t *testing.T) *story {
	s := newStory(t)
	key := privval.GenFilePV(s.dir.ValidatorKey(), s.cometState())
	key.Save()
	genesis := home.NewGenesis()
	genesis.ChainID, genesis.Validators = s.chainID, []chain.GenesisValidator{{PubKey: chain.PubKey(key.Key.PubKey.Bytes()), Power: 1}}
	must(t, home.WriteGenesis(s.dir.Genesis(), genesis))
	return s
}

// life is one run of a Rowcast node.
type life struct {
	*signer.Signer
	t     *testing.T
	lower func() error
}

func (s *story) run() life {
	k := s.read()
	opened, err := k.Open()
	must(s.t, err)
	lower, err := k.Fence(opened)
	must(s.t, err)
	return life{opened, s.t, lower}
}

// signs prevotes as a node would that has found the key new to the height.
func (l life) signs(height int64, round int32) bool {
	if height >= l.Standing().Lowest {
		must(l.t, l.Trust(height))
	}
	err := l.SignVote(&chain.Vote{Type: chain.Prevote, Height: height, Round: round, Timestamp: time.Now(), ValidatorAddress: l.PubKey().Address()}, false)
	if !errors.Is(err, chain.ErrSignRefused) {
		must(l.t, err)
	}
	return err == nil
}

func (l life) stop() { must(l.t, errors.Join(l.lower(), l.Close())) }

// kill leaves CometBFT's record as it is. What a kill does to the sign state is the signer's to test.
func (l life) kill() { must(l.t, l.Close()) }

func (s *story) cometSigns(height int64, round int32) bool {
	vote := &cmtproto.Vote{Type: cmtproto.PrecommitType, Height: height, Round: round}
	return privval.LoadFilePV(s.dir.ValidatorKey(), s.cometState()).SignVote(s.chainID, vote) == nil
}

func (s *story) hand() error { return HandToCometBFT(s.t.Context(), s.dir) }

func (s *story) cometText() []byte {
	text, err := os.ReadFile(s.cometState())
	must(s.t, err)
	return text
}

func TestEachEngineSignsOnlyAboveTheOther(t *testing.T) {
	for seed := range uint64(4) {
		s, dice := sharedHome(t), rand.New(rand.NewPCG(seed, 0))
		var byRowcast, byComet int64 // the last height of each
		isFenced := false
		for round := range int32(40) { // always a new one, so that each may sign again at its own last height
			height := max(1, max(byRowcast, byComet)+dice.Int64N(3)-1)
			switch step := dice.IntN(6); step {
			case 0, 1, 2:
				l := s.run()
				if step > 0 {
					if got, want := l.signs(height, round), height > byComet && height >= byRowcast; got != want {
						t.Fatalf("seed %d: Rowcast signs at %d: %v, after itself at %d and CometBFT at %d", seed, height, got, byRowcast, byComet)
					} else if got {
						byRowcast = height
					}
				}
				if isFenced = dice.IntN(2) == 0; isFenced {
					l.kill()
				} else {
					l.stop()
				}
			case 3:
				must(t, s.hand())
				isFenced = false
				fallthrough
			default:
				if got, want := s.cometSigns(height, round), !isFenced && height > byRowcast && height >= byComet; got != want {
					t.Fatalf("seed %d: CometBFT signs at %d: %v, after itself at %d and Rowcast at %d, under %s", seed, height, got, byComet, byRowcast, s.cometText())
				} else if got {
					byComet = height
				}
			}
		}
	}
}

func TestCometBFTGetsItsRecordBackIfRowcastHasNotSigned(t *testing.T) {
	s := sharedHome(t)
	s.do("comet votes")
	before := s.cometText()
	for name, end := range map[string]func(){
		"a stop":     func() { s.run().stop() },
		"two kills":  func() { s.run().kill(); s.run().kill(); must(t, s.hand()) },
		"a handover": func() { must(t, s.hand()) },
	} {
		if end(); !bytes.Equal(s.cometText(), before) {
			t.Errorf("%s left %s", name, s.cometText())
		}
	}
}

func TestFenceStaysWhileTheSignStateMayLackASignature(t *testing.T) {
	for name, mishap := range map[string]func(s *story, backup []byte){
		"lost":     func(s *story, _ []byte) { s.do("lose record") },
		"restored": func(s *story, backup []byte) { must(t, durable.WriteFile(s.dir.SignState(), backup, 0o600)) },
		"replaced": func(s *story, _ []byte) { s.do("lose record"); must(t, s.read().Init()) },
	} {
		t.Run(name, func(t *testing.T) {
			s := sharedHome(t)
			l := s.run()
			l.signs(3, 0)
			backup, err := os.ReadFile(s.dir.SignState())
			must(t, err)
			l.signs(5, 0)
			l.kill()
			mishap(s, backup)
			for range 2 {
				if err := s.hand(); err == nil || !strings.Contains(err.Error(), "run Rowcast until it signs again") || s.cometSigns(5, 1) {
					t.Fatalf("the handover gave %v, and left %s", err, s.cometText())
				}
				s.run().stop()
			}
			l = s.run()
			must(t, l.Trust(9)) // it has watched the chain
			if l.stop(); s.cometSigns(8, 0) || !s.cometSigns(9, 0) {
				t.Errorf("it left %s", s.cometText())
			}
		})
	}
}

func TestFenceOverABlankRecordIsNotLowered(t *testing.T) {
	s := sharedHome(t)
	l := s.run()
	blank, err := os.ReadFile(s.dir.SignState())
	must(t, err)
	l.signs(5, 0)
	l.kill()
	must(t, durable.WriteFile(s.dir.SignState(), blank, 0o600))
	if err := s.hand(); err == nil || s.cometSigns(5, 1) {
		t.Errorf("the handover gave %v, and left %s", err, s.cometText())
	}
}

func TestFenceOverARecordOfVersion1IsNotLowered(t *testing.T) {
	s := sharedHome(t)
	s.do("old release")
	l := s.run()
	height := l.Standing().Signed + 5
	if !l.signs(height, 0) {
		t.Fatalf("Rowcast does not sign at height %d", height)
	}
	l.kill()
	s.do("old release") // a backup, which cannot tell that it is one
	if err := s.hand(); err == nil || s.cometSigns(height, 1) {
		t.Errorf("the handover gave %v, and left %s", err, s.cometText())
	}
}

func TestFenceOutlastsARunWithAnotherKeyOrChain(t *testing.T) {
	for _, change := range []string{"comet key", "other chain"} {
		t.Run(change, func(t *testing.T) {
			s := sharedHome(t)
			key, err := os.ReadFile(s.dir.ValidatorKey())
			must(t, err)
			l := s.run()
			l.signs(5, 0)
			l.kill()
			s.do("lose record")
			s.do(change)
			s.run().stop()
			s.do("first chain")
			must(t, os.WriteFile(s.dir.ValidatorKey(), key, 0o600))
			if s.cometSigns(5, 1) {
				t.Error("CometBFT has signed at Rowcast's height")
			}
		})
	}
}

func TestMarkThatComesBackBindsAHomeThatHadYetToSignThere(t *testing.T) {
	here, there := sharedHome(t), newStory(t)
	carry := func(from, to *story) {
		must(t, errors.Join(os.Rename(from.dir.ValidatorKey(), to.dir.ValidatorKey()), os.Rename(from.cometState(), to.cometState())))
	}
	l := here.run()
	must(t, l.Trust(5))
	l.stop()
	carry(here, there)
	if l = there.run(); !l.signs(5, 0) {
		t.Fatal("the other home does not sign")
	}
	l.stop()
	carry(there, here)
	l = here.run()
	defer l.stop()
	if l.signs(5, 0) {
		t.Error("both homes have signed the prevote of height 5")
	}
}

func TestMarkIsAFloorOnlyForASignStateThatIsBehindIt(t *testing.T) {
	for steps, lowest := range map[string]int64{"start": 5, "lose record": 6, "lose record, other chain": 0, "lose record, comet key": 0} {
		t.Run(steps, func(t *testing.T) {
			s := sharedHome(t)
			l := s.run()
			l.signs(5, 0)
			l.stop()
			for step := range strings.SplitSeq(steps, ", ") {
				s.do(step)
			}
			if got := s.start().Lowest; got != lowest {
				t.Errorf("it may sign from height %d, want %d", got, lowest)
			}
		})
	}
}

func TestDoubtAloneDoesNotKeepTheFenceUp(t *testing.T) {
	s := sharedHome(t)
	l := s.run()
	l.signs(5, 0)
	l.stop()
	s.do("copy record")
	l = s.run()
	if l.stop(); l.Standing().Doubt != signing.Copied || s.cometSigns(5, 1) || !s.cometSigns(6, 0) {
		t.Errorf("with %+v it left %s", l.Standing(), s.cometText())
	}
}

func TestHandoverMendsARecordFromABackup(t *testing.T) {
	s := sharedHome(t)
	backup := s.cometText()
	l := s.run()
	l.signs(5, 0)
	l.stop()
	must(t, os.WriteFile(s.cometState(), backup, 0o600))
	if must(t, s.hand()); s.cometSigns(5, 1) || !s.cometSigns(6, 0) {
		t.Errorf("it left %s", s.cometText())
	}
}

func TestRecordOfAnotherChainIsNeverLowered(t *testing.T) {
	s := sharedHome(t)
	s.do("comet votes") // at height 7
	s.do("other chain")
	for _, height := range []int64{3, 7} {
		l := s.run()
		if !l.signs(height, 5) {
			t.Fatalf("Rowcast does not sign at height %d", height)
		}
		if l.stop(); s.cometSigns(6, 0) || s.cometSigns(height, 1) {
			t.Errorf("after height %d it left %s", height, s.cometText())
		}
	}
}

func TestFenceGoesThroughALink(t *testing.T) {
	s, target := sharedHome(t), filepath.Join(t.TempDir(), "state.json")
	must(t, errors.Join(os.Rename(s.cometState(), target), os.Symlink(target, s.cometState())))
	s.run().kill()
	if record, err := home.ReadCometRecord(target); err != nil || !record.IsFenced() {
		t.Errorf("the link's target is %+v, %v", record, err)
	}
}
