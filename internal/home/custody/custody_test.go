package custody

import (
	"archive/zip"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// story does to a home what commands and operators do.
type story struct {
	t         *testing.T
	dir       home.Dir
	chainID   string
	isJoining bool
}

func newStory(t *testing.T) *story {
	s := &story{t: t, dir: home.At(t.TempDir()), chainID: "demo"}
	must(t, errors.Join(os.Mkdir(filepath.Dir(s.dir.Config()), 0o700), os.Mkdir(filepath.Dir(s.dir.SignState()), 0o700)))
	return s
}

func (s *story) cometState() string {
	return filepath.Join(filepath.Dir(s.dir.SignState()), "priv_validator_state.json")
}

func (s *story) read() *Key {
	s.t.Helper()
	k, err := Read(s.dir, vfs.Default, s.chainID)
	must(s.t, err)
	k.IsJoining = s.isJoining
	return k
}

func (s *story) start() signing.Standing {
	k := s.read()
	foreseen, err := k.Inspect()
	must(s.t, err)
	opened, err := k.Open()
	must(s.t, err)
	must(s.t, errors.Join(s.dir.NoteRun(k.PubKey().Address(), s.chainID), opened.Close()))
	if foreseen.Standing != opened.Standing() {
		s.t.Errorf("Inspect gave %+v, and Open %+v", foreseen.Standing, opened.Standing())
	}
	return opened.Standing()
}

// unpackOldRelease gives the home a key and a record of version 1 in which that has signed.
func (s *story) unpackOldRelease() {
	archive, err := zip.OpenReader("../../../cmd/rowcast/testdata/homes/format1.zip")
	must(s.t, err)
	defer archive.Close()
	old := home.At("node0")
	for from, to := range map[string]string{old.ValidatorKey(): s.dir.ValidatorKey(), old.SignState(): s.dir.SignState(), old.Genesis(): s.dir.Genesis()} {
		data, err := fs.ReadFile(archive, from)
		must(s.t, errors.Join(err, os.WriteFile(to, data, 0o600)))
	}
	genesis, _, err := home.ReadGenesis(s.dir.Genesis())
	must(s.t, err)
	s.chainID = genesis.ChainID
}

func (s *story) do(step string) {
	t, dir := s.t, s.dir
	switch step {
	case "init":
		_, err := dir.EnsureValidatorKey()
		must(t, err)
		must(t, errors.Join(s.read().Init(), os.WriteFile(dir.Config(), nil, 0o600), os.WriteFile(dir.Genesis(), nil, 0o600)))
	case "start":
		s.start()
	case "comet key":
		privval.GenFilePV(dir.ValidatorKey(), "").Key.Save()
	case "moved key":
		other := home.At(t.TempDir())
		_, err := other.EnsureValidatorKey()
		must(t, errors.Join(err, os.Rename(other.ValidatorKey(), dir.ValidatorKey())))
	case "lose key":
		must(t, os.Remove(dir.ValidatorKey()))
	case "lose record":
		must(t, os.Remove(dir.SignState()))
	case "lose marker":
		must(t, os.Remove(dir.Runs()))
	case "copy record":
		data, err := os.ReadFile(dir.SignState())
		must(t, errors.Join(err, durable.WriteFile(dir.SignState(), data, 0o600)))
	case "peers":
		s.isJoining = true
	case "first chain":
		s.chainID = "demo"
	case "old release":
		s.unpackOldRelease()
	case "other chain":
		s.chainID = "other"
	case "comet votes":
		must(t, privval.LoadFilePVEmptyState(dir.ValidatorKey(), s.cometState()).SignVote(s.chainID, &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: 7}))
	case "comet proposes":
		proposal := &cmtproto.Proposal{Type: cmtproto.ProposalType, Height: 7, PolRound: -1}
		must(t, privval.LoadFilePVEmptyState(dir.ValidatorKey(), s.cometState()).SignProposal(s.chainID, proposal))
	case "bare comet height":
		must(t, os.WriteFile(filepath.Join(filepath.Dir(dir.Config()), "priv_validator_state.json"), []byte("\uFEFF{\"height\": 7}\r\n"), 0o600))
	case "lose comet state":
		must(t, os.Remove(s.cometState()))
	default:
		t.Fatalf("unknown step %q", step)
	}
}

func tell(t *testing.T, steps string) *story {
	s := newStory(t)
	for step := range strings.SplitSeq(steps, ", ") {
		s.do(step)
	}
	return s
}

func TestDoubtFollowsFromHowTheKeyAndItsRecordCame(t *testing.T) {
	for steps, want := range map[string]signing.Doubt{
		"init, peers":                           signing.NoDoubt,
		"init, start, other chain":              signing.NoDoubt,
		"comet key, init, lose key, init":       signing.NoDoubt,
		"comet key":                             signing.Untried,
		"comet key, init, start":                signing.Untried,
		"init, comet key":                       signing.Untried,
		"comet key, init, copy record":          signing.Untried,
		"init, copy record":                     signing.Unrecorded,
		"old release, start":                    signing.NoDoubt,
		"old release, start, old release":       signing.Copied,
		"comet key, init, peers":                signing.Unrecorded,
		"init, copy record, peers":              signing.Unrecorded,
		"moved key":                             signing.Unrecorded,
		"moved key, init":                       signing.Unrecorded,
		"init, moved key":                       signing.Unrecorded,
		"comet key, init, lose record":          signing.Unrecorded,
		"comet key, init, lose record, init":    signing.Unrecorded,
		"init, start, lose record, lose marker": signing.Unrecorded,
		"init, start, lose record":              signing.Lost,
		"init, start, lose record, init":        signing.Lost,
		"init, start, copy record":              signing.Lost,

		"comet key, comet votes, init, lose comet state, other chain, start, first chain": signing.Lost,
	} {
		t.Run(steps, func(t *testing.T) {
			s := tell(t, steps)
			for range 2 {
				if got := s.start().Doubt; got != want {
					t.Errorf("doubt %d, want %d", got, want)
				}
			}
		})
	}
}

func TestCometBFTsLastHeightIsAFloorForItsKeyAndChain(t *testing.T) {
	for steps, lowest := range map[string]int64{
		"comet key, comet votes":                         8,
		"comet key, comet proposes":                      8,
		"comet key, bare comet height, other chain":      8,
		"comet key, comet votes, init, lose comet state": 8,
		"comet key, comet votes, init, other chain":      0,
		"comet key, comet proposes, other chain":         0,
		"comet key, comet votes, init, comet key":        0,
	} {
		t.Run(steps, func(t *testing.T) {
			if got := tell(t, steps).start().Lowest; got != lowest {
				t.Errorf("it may sign from height %d, want %d", got, lowest)
			}
		})
	}
}

func TestCometBFTIsNotBlamedWhereItNeverRan(t *testing.T) {
	if got := tell(t, "init").read().Explain(signing.Standing{Doubt: signing.Lost}, 0); !strings.Contains(got.Reason, "was lost") {
		t.Errorf("it says: %v", got)
	}
}

func TestUnreadableCometBFTStateIsNamed(t *testing.T) {
	s := tell(t, "comet key")
	for _, text := range []string{"", `{"height":`, `{"height":"-1"}`, `{"height":"seven"}`, `{"height":"7","signbytes":"xyz"}`} {
		must(t, os.WriteFile(s.cometState(), []byte(text), 0o600))
		if _, err := Read(s.dir, vfs.Default, s.chainID); err == nil || !strings.Contains(err.Error(), s.cometState()) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestRequestIsTakenOnceAndNeverLate(t *testing.T) {
	k := tell(t, "init").read()
	for life, want := range map[time.Duration]bool{time.Hour: true, -time.Second: false} {
		must(t, writeNote(k.dir.SignRequest(), Request{From: 5, Expires: time.Now().Add(life)}))
		_, first := k.TakeRequest()
		if _, second := k.TakeRequest(); first != want || second {
			t.Errorf("with %v to live: taken %v, and then %v", life, first, second)
		}
	}
}
