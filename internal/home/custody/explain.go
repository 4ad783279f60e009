package custody

import (
	"fmt"
	"path/filepath"

	"github.com/rowcast/rowcast/internal/home"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

// Command returns the command line that allows signing, from a height unless that is 0.
func Command(dir home.Dir, from int64) string {
	path, err := filepath.Abs(dir.String())
	if err != nil {
		path = dir.String()
	}
	command := "rowcast allow-signing --home " + home.ShellWord(path)
	if from > 0 {
		command += fmt.Sprint(" --from-height ", from)
	}
	return command
}

// Silence is why a key does not sign. The zero value is that of one which does.
type Silence struct {
	Reason string
	Remedy string // what ends it
	// IsOpenToWord says that the operator's word on a height can end it too.
	IsOpenToWord bool
}

func (s Silence) String() string { return s.Reason + "; " + s.Remedy }

// Explain tells why the key does not sign at a height, if it does not.
func (k *Key) Explain(s signing.Standing, height int64) Silence {
	const watches = "it signs once it has watched the chain make two blocks without the key"
	const called = watches + ", or finds "
	switch {
	case s.Doubt == signing.Elsewhere:
		return Silence{
			Reason: "another node is signing with this validator's key",
			Remedy: fmt.Sprintf("take the key away from all nodes but one; if that is this one, run `%s`", Command(k.dir, 0)),
		}
	case k.IsBelowFloor(height):
		return k.explainFloor()
	case height < s.Signed:
		return Silence{
			Reason: fmt.Sprintf("the key has signed at height %d, but this node has come only to height %d", s.Signed, height),
			Remedy: fmt.Sprintf("it will not vote until it has the missing blocks, from a peer or a backup of %s; keep %s as it is",
				k.dir.Store(), k.dir.SignState()),
		}
	case height < s.Lowest && s.Doubt == signing.Vouched:
		return Silence{
			Reason: fmt.Sprintf("the key is allowed from height %d, and this node is at height %d", s.Lowest, height),
			Remedy: "it signs once the node is there; if that height was a slip, run allow-signing again with the right one", IsOpenToWord: true,
		}
	case height < s.Lowest:
		return Silence{Reason: fmt.Sprintf("the key is not cleared for heights below %d", s.Lowest), Remedy: "it signs once the node is there"}
	}
	switch s.Doubt {
	case signing.NoDoubt:
		return Silence{}
	case signing.Vouched:
		return Silence{Reason: fmt.Sprintf("the key is allowed from height %d", s.Lowest), Remedy: "it signs there once peers have had a moment to show its votes"}
	case signing.Untried, signing.Unrecorded:
		return Silence{"the key came to this home without its sign state, or before it first signed", called + "over two thirds of the power waiting for it", true}
	case signing.Copied:
		return Silence{"the sign state is a copy, and may be out of date", called + "every other validator waiting for it", true}
	case signing.Lost:
		return Silence{"the key's sign state was lost", watches, true}
	default:
		return Silence{"the key has also voted in another home, or before this sign state was restored", watches, true}
	}
}

// IsBelowFloor reports whether CometBFT has signed at this height or a later one.
func (k *Key) IsBelowFloor(height int64) bool { return k.floor.Height > 0 && height <= k.floor.Height }

func (k *Key) explainFloor() Silence {
	change := fmt.Sprintf("an initial_height above %d", k.floor.Height)
	if !k.floor.IsAnyChain {
		change = "a new chain_id, or " + change
	}
	return Silence{
		Reason: fmt.Sprintf("CometBFT has signed with this key up to height %d, so nothing is signed up to there", k.floor.Height),
		Remedy: fmt.Sprintf("on a running chain it signs later by itself; to start a chain, give %s %s", k.dir.Genesis(), change),
	}
}
