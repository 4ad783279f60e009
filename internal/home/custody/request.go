package custody

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/rowcast/rowcast/internal/durable"
	"github.com/rowcast/rowcast/internal/home/textfile"
	"github.com/rowcast/rowcast/internal/signer"
	"github.com/rowcast/rowcast/internal/signer/signing"
)

const (
	// patience is how long a request holds. The operator's word is about the present,
	// so one that was left behind must not end a later doubt.
	patience       = 10 * time.Second
	answerInterval = 50 * time.Millisecond
	maxNoteSize    = 4 << 10
)

// Request is the operator's word on its way to a running node. It travels as a file,
// so only one who may write to the home can give it.
type Request struct {
	ID      string
	From    int64
	Expires time.Time
}

type answer struct {
	ID       string
	Standing signing.Standing
	Refusal  string
}

func writeNote(path string, note any) error {
	text, err := json.Marshal(note)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, text, 0o644) // the node and the command may be different users
}

func readNote(path string, note any) bool {
	text, err := textfile.Read(path, maxNoteSize)
	return err == nil && json.Unmarshal(text, note) == nil
}

func (k *Key) allowRunning(ctx context.Context, from int64) (signing.Standing, error) {
	// A node that signs looks for no request.
	if record, err := k.Inspect(); err == nil {
		needsNone := from == 0 && record.Doubt != signing.Elsewhere || record.Doubt == signing.NoDoubt && from >= record.Lowest
		if err := record.Belies(from); err != nil || needsNone {
			return record.Standing, err
		}
	}
	request := Request{rand.Text(), from, time.Now().Add(patience)}
	defer k.DiscardRequest()
	if err := writeNote(k.dir.SignRequest(), request); err != nil {
		return signing.Standing{}, err
	}
	// The node may begin at the last moment.
	ctx, cancel := context.WithDeadline(ctx, request.Expires.Add(time.Second))
	defer cancel()
	for {
		if a := new(answer); readNote(k.dir.SignAnswer(), a) && a.ID == request.ID {
			if a.Refusal != "" {
				return a.Standing, errors.New(a.Refusal)
			}
			return a.Standing, nil
		}
		select {
		case <-time.After(answerInterval):
		case <-ctx.Done():
			return signing.Standing{}, fmt.Errorf("the process that holds home %s has not answered: "+
				"it may be starting, catching up or signing already; see its log, and try again", k.dir)
		}
	}
}

// DiscardRequest removes a request and its answer. One that stays behind expires.
func (k *Key) DiscardRequest() {
	_ = os.Remove(k.dir.SignRequest())
	_ = os.Remove(k.dir.SignAnswer())
}

// TakeRequest returns the request that waits, if one does, and removes it.
func (k *Key) TakeRequest() (r Request, ok bool) {
	ok = readNote(k.dir.SignRequest(), &r) && os.Remove(k.dir.SignRequest()) == nil && time.Now().Before(r.Expires)
	return r, ok
}

// Honour gives the request to a signer that nothing else is using, on a node that has
// blocks up to decided. An error but [signer.ErrBelied] is a failure of the sign state.
func (r Request) Honour(s *signer.Signer, decided int64) error {
	if err := checkUndecided(r.From, decided); err != nil {
		return err
	}
	return s.Allow(r.From)
}

// Answer tells the command that waits how its request went.
func (k *Key) Answer(r Request, standing signing.Standing, outcome error) error {
	a := answer{ID: r.ID, Standing: standing}
	if outcome != nil {
		a.Refusal = outcome.Error()
	}
	return writeNote(k.dir.SignAnswer(), a)
}
